"""Tuning a `ProjectedPolicy` by an evolution strategy with mirrored sampling.

Each round runs pairs of paths on the same demands, with the settings moved one way and the other. Regressing their
differences on the moves gives the gradient of the smoothed cost, and of each constraint. A constraint is priced, and
its Lagrange multiplier follows how far it is missed. Step sizes grow while a setting keeps its direction (Kesten).
"""

import math
from typing import NamedTuple

import numpy as np

from mdp_exp.arrays import TINY, Floats
from mdp_exp.mdp.first_guess import estimate
from mdp_exp.mdp.grid import States
from mdp_exp.model import Model
from mdp_exp.policies.projected import ProjectedPolicy, Settings, main_supplier, setting_names
from mdp_exp.policies.rule import Thresholds
from mdp_exp.simulation.paths import Draws, run, total_cost
from mdp_exp.simulation.sampling import Window, draw_demand, sample, with_control_variate
from mdp_exp.solvers.optimum import Progress
from mdp_exp.solvers.rules.tuning import TUNING_SEED, tuning_runs

_ROUNDS, _AVERAGED, _CELLS, _LEAST_PAIRS = 32, 10, 140_000, 100
_FIRST_MOVE, _LAST_MOVE, _FIRST_STEP, _LONGEST_STEP = 0.7, 0.25, 0.35, 1.0  # in each setting's own scale
_FIRST_PRICE = 0.15  # of the controllable cost, for missing a bound by its own size
_FIRST_BLEND = 0.3
_NEVER = 1e9


class Tuned(NamedTuple):
    settings: dict[str, float]
    multipliers: Floats  # for each of the model's bounds
    safer: dict[str, float]  # a move of the settings toward meeting the bounds that bind


class _Coordinates:
    """Settings as multiples of their scales. A change of `blend` or `caution` leaves the mean index as it is."""

    def __init__(self, model: Model, rule: Thresholds, rng: np.random.Generator) -> None:
        self.start, self.scales = _first_settings(model, rule)
        policy, seen = ProjectedPolicy(model, self.start, rule), []
        stock = np.full(_LEAST_PAIRS, model.initial_stock)
        demands = draw_demand(model, model.periods or 6 * model.lead_time + 60, len(stock), rng)
        main_order = policy._main_order

        def watched(states: States) -> Floats:
            wanted = main_order(states)
            if states.period >= 2 * model.lead_time or model.periods:
                seen.append(np.array(policy.features(states))[1:, wanted > 0])
            return wanted

        policy._main_order = watched  # type: ignore[method-assign]
        for _ in run(model, policy, demands, stock, rng):
            pass
        features = np.hstack([np.zeros((2, 1)), *seen])
        self._lost, self._spread = features.sum(axis=1) / max(features.shape[1] - 1, 1)
        self.first = np.array(
            [(_FIRST_BLEND - 1) / self.scales[name] if name == "blend" else 0.0 for name in self.scales]
        )

    def settings(self, point: Floats) -> Settings:
        """`point` may have a column for each path."""
        found = self.start | {
            name: self.start[name] + scale * at for (name, scale), at in zip(self.scales.items(), point, strict=True)
        }
        return found | {"pivot": found["pivot"] + (found["blend"] - 1) * self._lost - found["caution"] * self._spread}


def _first_settings(model: Model, rule: Thresholds) -> tuple[dict[str, float], dict[str, float]]:
    """The settings that act as the rule does, and the scale of each that is tuned: a move that costs a few percent."""
    pmf, guess, main = model.pmf, estimate(model), main_supplier(model)
    supplier, deviation = model.suppliers[main], max(math.sqrt(pmf.variance), 0.3 * math.sqrt(pmf.mean), 0.5)
    exposed = deviation * math.sqrt(min(supplier.lead_time, 6) + 1)
    s, up_to = (rule.s, rule.S) if rule.S is not None else (-1, guess.batch)
    pivot, lot, usual = s + 0.5 - supplier.lead_time * pmf.mean, up_to - s - 0.5, pmf.mean * supplier.every
    start = dict.fromkeys(setting_names(model), 0.0) | {"gain": 1.0, "blend": 1.0, "pace": 0.7}
    start |= {"pivot": pivot, "quantity": lot, "cap": rule.cap or lot + usual + 2.5 * deviation}
    scales = {"pivot": 0.3 * exposed, "gain": 0.25, "cap": 0.5 * deviation + 0.1 * lot}
    if supplier.fixed or supplier.smallest > max(usual / 2, 1) or lot > usual:
        scales["quantity"] = 0.2 * (lot + usual)
    else:  # it orders in nearly every period, so the line turns about the usual order
        start |= {"pivot": pivot + lot - usual, "quantity": usual, "slack": _NEVER}
    if model.expedite and supplier.lead_time:
        scales |= {"blend": 0.35, "caution": 0.4}
    if model.expedite:
        is_used = rule.S_expedite is not None or model.backorder is None
        start |= {"trigger": rule.s_expedite + 0.5 if is_used else -2 * exposed, "reserve": rule.S_expedite or 0}
        if model.backorder is not None or model.can_rush:
            scales["trigger"] = 0.5 * deviation
    if model.can_rush:
        scales |= {"reserve": 0.5 * deviation, "pace": 0.3, "bridge": usual + deviation, "if_idle": usual + deviation}
    for name in start.keys() - {"pivot"}:
        if name.endswith((".level", ".lot")):
            scales[name] = 0.5 * deviation
        if name.endswith(".level") and (other := model.suppliers.get(name.removesuffix(".level"))):
            start[name] = (other.lead_time + other.every) * pmf.mean
    return start, dict(sorted(scales.items()))


def evolve(model: Model, rule: Thresholds, controllable: float, progress: Progress | None) -> Tuned:
    """`controllable` is about what the rule costs in a period, beyond buying the demand."""
    rng, (model, periods), bounds = np.random.default_rng(TUNING_SEED), tuning_runs(model), model.bounds
    space, pairs = _Coordinates(model, rule, rng), max(_CELLS // periods // 2, _LEAST_PAIRS)
    point, steps, last = space.first, np.full(len(space.first), _FIRST_STEP), np.zeros(len(space.first))
    prices, history = np.full(len(bounds), _FIRST_PRICE * controllable), []
    for number in range(_ROUNDS):
        if progress:
            progress(f"tuning a policy by simulation: round {number + 1} of {_ROUNDS}")
        moves = rng.normal(0, _FIRST_MOVE * (_LAST_MOVE / _FIRST_MOVE) ** (number / _ROUNDS), (len(point), pairs))
        policy = ProjectedPolicy(model, space.settings(point[:, None] + np.hstack([moves, -moves])), rule)
        window = Window(model, periods, pairs, rng)
        window.starts = np.tile(window.starts, 2)
        draws = draw_demand(model, periods, pairs, rng)
        twice = (Draws(np.tile(one, 2), None if regimes is None else np.tile(regimes, 2)) for one, regimes in draws)
        means = with_control_variate(model, sample(model, policy, window, twice, rng, is_traced=False))
        missed = np.array([bound.excess(means) / bound.size for bound in bounds]).reshape(len(bounds), 2 * pairs)
        misses = np.clip(missed.mean(axis=1), -1, 1)
        prices *= np.exp(0.4 * (1 - 0.7 * number / _ROUNDS) * misses)
        outcomes = np.vstack([total_cost(means) + (prices * np.exp(misses)) @ missed, missed])
        slopes, residuals, *_ = np.linalg.lstsq(moves.T, (outcomes[:, :pairs] - outcomes[:, pairs:]).T / 2, rcond=None)
        noise = math.sqrt(residuals[0] / pairs / pairs) / moves.std() + TINY
        direction = -np.tanh(slopes[:, 0] / (2 * noise))
        steps = np.minimum(
            steps * np.where(direction * last > 0, 1 + 0.25 * direction * last, 1 + 0.5 * direction * last),
            _LONGEST_STEP,
        )
        point, last = point + steps * direction, direction
        history.append((point, prices.copy(), -slopes[:, 1:] @ prices))
    point, prices, safer = (np.mean(column[-_AVERAGED:], axis=0) for column in zip(*history, strict=True))
    here, there = (space.settings(at) for at in (point, point + safer / (np.linalg.norm(safer) or 1)))
    settings = {name: float(value) for name, value in here.items()}
    sizes = np.array([bound.size for bound in bounds])
    return Tuned(settings, prices / sizes, {name: float(there[name] - here[name]) for name in here})
