"""Today's orders and expediting for one item, from the MDP on its forecast."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mdp_exp.arrays import Ints
from mdp_exp.mdp.first_guess import estimate
from mdp_exp.mdp.space import StateSpace
from mdp_exp.model import Demand, Model
from mdp_exp.planning.ordering.induction import can_advance, first_space, is_plain, solve_ahead
from mdp_exp.planning.ordering.outlook import LEAST_MEAN, Outlook, Projection, distribution, project
from mdp_exp.planning.ordering.targets import prices_for
from mdp_exp.planning.packs import in_packs, round_size
from mdp_exp.policies.base import Policy
from mdp_exp.policies.rule import Rule, Thresholds
from mdp_exp.solving import solve

# Over all periods. Each is about a tenth of a second for a plain model, and a second or two for any other.
_MOST_PLAIN_STATES, _MOST_STATES = 2_000_000, 1_500_000
_LAST_RESORT = 8  # times as many, where nothing smaller will do
_PACKS_IN_A_DEVIATION = 3
_PACKS_IN_A_BATCH = 15
_LEAST_BEYOND, _MOST_PLAIN_BEYOND = 3, 6  # periods of the forecast that are solved, past those that an order covers
_SAFETY = 2.5  # deviations: about the most that is left over from an order
_PLENTY = 8.0  # deviations: more supply than this changes no decision
_WEEK = 7


@dataclass(frozen=True)
class Method:
    """How an item is solved. `horizon` overrides the number of periods that are solved one by one."""

    family: str = "auto"
    largest_demand: int | None = None
    pack: int | None = None
    is_daily: bool = False
    horizon: int | None = None


class Decision(NamedTuple):
    """In units, but `projection` is in packs. `doubts` say in what way the answer is approximate."""

    orders: dict[str, int]
    expedited: dict[str, int]
    levels: tuple[int, int] | None
    projection: Projection
    pack: int
    doubts: list[str]


class _Problem(NamedTuple):
    """`costs` and `outlook` are in packs. `model` has `merged` periods of them as its period `today`."""

    costs: Model
    outlook: Outlook
    pack: int
    model: Model
    today: int
    on_hand: int
    due: Ints
    merged: int
    space: StateSpace


def cycle_length(costs: Model) -> int:
    return math.lcm(*(supplier.every for supplier in costs.suppliers.values()))


def span_of(costs: Model) -> int:
    """The periods whose demand a regular order must allow for."""
    return costs.regular.lead_time + costs.regular.every


def has_choice_of_expediting(costs: Model) -> bool:
    is_forced = costs.backorder is None and len(costs.expedite) == 1 and costs.expedite[0].kind == "penalty"
    return bool(costs.expedite) and not (is_forced and not costs.expedite[0].is_limited)


def decide(costs: Model, outlook: Outlook, method: Method, may_expedite: bool = True) -> Decision:
    """Expediting ends the period before period 0, and the orders then start period 0."""
    doubts = []
    if costs.backorder is None and not has_choice_of_expediting(costs) and outlook.on_hand < 0:
        lost = {costs.expedite[0].name: -outlook.on_hand}
        return decide(costs, replace(outlook, on_hand=0), method)._replace(expedited=lost)
    may_expedite = may_expedite and has_choice_of_expediting(costs)
    horizon, batch = _horizon(costs, outlook, method)
    problem, fits = _problem(costs, outlook, method, horizon, batch, may_expedite)
    model, due, held = problem.model, problem.due, np.zeros_like(problem.due)
    if fits:
        prices = _prices(problem, method)
        policy: Policy
        policy, held, unshown = solve_ahead(
            model.replace(constraint=()) if model.constraint else model,
            prices,
            problem.space,
            problem.today,
            problem.on_hand,
            due,
        )
        doubts += unshown
        folded = policy.mdp.space.lag + 1
    else:
        policy, folded = solve(model).policy, 1
        held[: model.lead_time] = due[: model.lead_time]
        doubts.append("too large to solve exactly; orders due after the lead time were not counted")

    expedited, level = dict.fromkeys((mode.name for mode in costs.modes), 0), problem.on_hand
    if may_expedite and problem.merged > 1:
        cover = Rule(problem.costs, Thresholds(-1, None, within_limits=True))
        expedited = cover.expedite(problem.outlook.on_hand)
    elif may_expedite:
        expedited = policy.at(period=problem.today - 1).expedite(level, held[: model.lead_time].tolist())
        level += sum(expedited.values())
    advanced = sum(expedited[mode.name] for mode in costs.modes if mode.kind == "advance")
    left = np.diff(np.maximum(held.cumsum() - advanced, 0), prepend=0)
    level += int((due - held)[:folded].sum() + left[0])
    policy, on_order = policy.at(period=problem.today), left[1 : model.lead_time]
    orders = policy.orders(level, on_order.tolist())

    pack, outlook_in_packs = problem.pack, problem.outlook
    position = outlook.on_hand + int(outlook.due.sum()) + pack * (sum(expedited.values()) - advanced)
    levels = _levels(policy, problem.space, level, on_order, orders["regular"])
    arriving = outlook_in_packs.due.copy()
    if problem.merged == 1:
        arriving[: len(held)] += left - held
    for name, supplier in costs.suppliers.items():
        arriving[supplier.lead_time] += orders[name]
    entries = model.demand.pmfs("forecast")[problem.today :]
    if problem.merged > 1:
        entries = _pmfs(problem.outlook, method, pack, problem.merged) + entries[1:]
    projection = project(
        entries, outlook_in_packs.on_hand + sum(expedited.values()), arriving, costs.backorder is not None
    )
    if pack > 1:
        doubts.append(f"solved in packs of {pack:,}")
    if problem.merged > 1:
        doubts.append(
            "the lead time is too long to solve exactly, so the order rests on the stock projected to its end"
        )
    if costs.constraint and fits:
        doubts.append("constraints were priced on the demand that this order serves, and hold on average")
    return Decision(
        {name: units * pack for name, units in orders.items()},
        _expedited_units(costs, expedited, pack, outlook),
        levels and (position + levels[0] * pack, position + levels[1] * pack),
        projection,
        pack,
        doubts,
    )


def _expedited_units(costs: Model, packs: dict[str, int], pack: int, outlook: Outlook) -> dict[str, int]:
    """A whole pack may be more than is short, or than is on order."""
    room = {"penalty": max(-outlook.on_hand, 0), "advance": int(outlook.due[: costs.lead_time].sum()), "rush": 2**62}
    found = {}
    for mode in costs.modes:
        found[mode.name] = min(packs[mode.name] * pack, room[mode.kind])
        room[mode.kind] -= found[mode.name]
    return found


def _levels(policy: Policy, space: StateSpace, level: int, on_order: Ints, order: int) -> tuple[int, int] | None:
    """Above today's position: the highest at which an order would go out, and where today's or that one leads."""
    if policy.model.supplier:
        return None
    stock = space.at_start
    units = policy.draw("regular", stock, np.tile(on_order, (len(stock), 1)), None)
    if not units.any():
        return None
    last = int(np.flatnonzero(units)[-1])
    # With lost sales, an order may still go out above the position that today's leads to.
    up_to = order or int(stock[last] + units[last]) - level
    return min(int(stock[last]) - level, up_to - 1), up_to


def _horizon(costs: Model, outlook: Outlook, method: Method) -> tuple[int, int]:
    """Enough periods to use up two batches and any safety stock, and the largest likely batch."""
    covered, known = costs.lead_time + cycle_length(costs), len(outlook.means)
    left_over, most, batch = _SAFETY * math.sqrt(outlook.variances[:covered].sum()), _MOST_PLAIN_BEYOND, 1
    if not is_plain(costs, {}):
        mean = max(float(outlook.means.mean()), LEAST_MEAN)
        scale = round_size(mean / 1000)  # so that the guess needs no long table of probabilities
        free = costs.with_suppliers(lambda supplier: supplier.replace(capacity=None))
        free = free.replace(expedite=[mode.replace(capacity=None) for mode in free.expedite])
        batch = (
            scale
            * estimate(in_packs(free, scale).replace(demand=distribution(mean / scale, mean / scale))).largest_batch
        )
        left_over, most = left_over + 2 * batch, known
        if any(source.capacity is not None for source in costs.sources.values()):
            left_over = math.inf  # a peak that is far off may have to be built for now
    beyond = min(max(int(np.searchsorted(outlook.means[covered:].cumsum(), left_over)) + 1, _LEAST_BEYOND), most)
    last_due = int(np.flatnonzero(outlook.due[: covered + 2 * beyond]).max(initial=0))
    horizon = method.horizon or max(covered + beyond, last_due + 1)
    return min(horizon, known - 1, costs.periods or known), batch


def _problem(
    costs: Model, outlook: Outlook, method: Method, horizon: int, batch: int, may_expedite: bool
) -> tuple[_Problem, bool]:
    """The finest model that is small enough, and whether there is one: in packs, or else with a merged lead time."""
    span = span_of(costs)
    deviation = math.sqrt(outlook.variances[:span].sum())
    coarsest = max(deviation / _PACKS_IN_A_DEVIATION, batch / _PACKS_IN_A_BATCH, outlook.means[:span].sum() / 200, 1)
    coarsest = min(coarsest, *(source.largest / 2 for source in costs.sources.values() if source.largest))
    most = _MOST_PLAIN_STATES if is_plain(costs, {}) else _MOST_STATES
    can_merge = costs.lead_time > 1 and costs.backorder is None and not (costs.supplier or can_advance(costs))
    problem = None
    for merged in (1, costs.lead_time) if can_merge else (1,):
        pack = method.pack or round_size(min(outlook.means[:horizon].max() / most**0.5, coarsest / 2))
        while True:
            problem = _in_packs(costs, outlook, method, horizon, pack, merged, may_expedite)
            excess = problem.space.count_states() / most
            if excess <= 1:
                return problem, True
            dimensions = problem.model.lead_time - problem.space.lag + 1
            larger = min(max(math.ceil(pack * excess ** (1 / dimensions)), pack + 1), int(coarsest))
            if method.pack or larger <= pack:
                break
            pack = _suiting(costs, larger) if _suiting(costs, larger) > pack else larger
    assert problem is not None
    return problem, problem.space.count_states() <= _LAST_RESORT * most


def _suiting(costs: Model, pack: int) -> int:
    """The nearest pack above that divides the case size or is a multiple of it, so that no order size is lost."""
    case = costs.regular.multiple
    if pack >= case:
        return -(-pack // case) * case
    return next((size for size in range(pack, 2 * pack) if not case % size), pack)


def _pmfs(outlook: Outlook, method: Method, pack: int, count: int) -> list[Any]:
    return Demand(forecast=_entries(outlook, method, pack, count)).pmfs("forecast")


def _entries(outlook: Outlook, method: Method, pack: int, count: int) -> list[dict[str, Any]]:
    moments = zip(outlook.means[:count].tolist(), outlook.variances[:count].tolist(), strict=True)
    return [distribution(mean, variance, method.family, _largest(method, pack)) for mean, variance in moments]


def _largest(method: Method, pack: int) -> int | None:
    return method.largest_demand and -(-method.largest_demand // pack)


def _in_packs(
    costs: Model, outlook: Outlook, method: Method, horizon: int, pack: int, merged: int, may_expedite: bool
) -> _Problem:
    costs, outlook = in_packs(costs, pack), outlook.in_packs(pack, np.rint if costs.max_stock is None else np.ceil)
    entries = _entries(outlook, method, pack, horizon)
    after = slice(horizon, 2 * horizon + _WEEK)
    mean = max(float(outlook.means[after].mean()), LEAST_MEAN)
    variance = float(outlook.variances[after].mean()) if mean > LEAST_MEAN else mean
    on_hand, due, changes = outlook.on_hand, outlook.due[: max(horizon, costs.lead_time + 2)].copy(), {}
    if costs.max_stock is not None:  # later orders take up room too
        due[-1] += outlook.due[len(due) :].sum()
    if merged > 1:
        # What the stock falls by until the order arrives is known exactly, and stands for the demand of one period.
        on_hand = max(on_hand, 0)
        end = project(_pmfs(outlook, method, pack, merged), on_hand, due, False).stock[-1]
        on_hand, due = on_hand + int(due[:merged].sum()), np.append(0, due[merged:])
        table = {"values": (on_hand - end.values).tolist(), "probabilities": end.probabilities.tolist()}
        entries = [{"distribution": "table", **table}, *entries[merged:]]
        changes["regular"] = costs.regular.replace(lead_time=1)
    elif costs.max_stock is None:
        demand = outlook.means[:horizon].sum() + horizon * mean + _PLENTY * math.sqrt(outlook.variances[:horizon].sum())
        supply = np.minimum(on_hand + due.cumsum(), plenty := math.ceil(2 * demand) + 1)
        on_hand = min(on_hand, plenty)
        due = np.diff(supply, prepend=on_hand)
    today = outlook.phase % cycle_length(costs) or (cycle_length(costs) if may_expedite and merged == 1 else 0)
    model = costs.replace(
        demand=distribution(mean, variance, method.family, _largest(method, pack))
        | {"forecast": [distribution(0, 0)] * today + entries},
        periods=costs.periods and max(costs.periods - merged + 1, 1) + today,
        initial_stock=0,
        **changes,
    )
    return _Problem(costs, outlook, pack, model, today, on_hand, due, merged, first_space(model, on_hand, due))


def _prices(problem: _Problem, method: Method) -> dict[str, float]:
    costs, outlook, lead_time = problem.costs, problem.outlook, problem.costs.regular.lead_time
    served = slice(lead_time, lead_time + max(cycle_length(costs), _WEEK if method.is_daily else 1))
    mean, variance = float(outlook.means[served].mean()), float(outlook.variances[served].mean())
    if problem.merged > 1 and costs.constraint:  # the same uncertainty, in fewer periods
        variance *= span_of(costs) / (1 + costs.regular.every)
        costs = costs.replace(regular=problem.model.regular)
    return prices_for(costs, mean, variance, method.family, _largest(method, problem.pack))
