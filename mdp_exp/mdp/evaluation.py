"""The exact cost, values and metrics of a policy on a range of levels."""

from functools import cached_property

import numpy as np

from mdp_exp.arrays import Bools, Floats, Ints
from mdp_exp.errors import ModelError
from mdp_exp.mdp.backlog import WAITS
from mdp_exp.mdp.chains.markov import Chain
from mdp_exp.mdp.chains.krylov import OperatorChain
from mdp_exp.mdp.process import Period
from mdp_exp.mdp.chains.renewal import Jumps, renewal_chain
from mdp_exp.mdp.feasibility import infinite_where_unsafe
from mdp_exp.mdp.stages.base import Choices, Step
from mdp_exp.mdp.stages.carry import stock_measures
from mdp_exp.mdp.stages.decision import Move
from mdp_exp.mdp.stages.lag import lag_of
from mdp_exp.model import Model


class Evaluation:
    """`safe` marks the states from which the policy has a finite cost; None means all.

    `values` and `gains` are over the states at the start of a period, as `Period` describes them.
    """

    def __init__(self, period: Period, choices: Choices, safe: Bools | None, guess: Floats | None = None) -> None:
        self.period, self.choices, self.safe, self._guess = period, choices, safe, guess
        self.steps = period.follow(choices)
        self._form = (_OnPipeline if period.pipeline else _OnLevels)(self)

    @cached_property
    def _solved(self) -> tuple[Floats, Floats]:
        gains, values = self._form.values(self._guess)
        self._guess = None
        return gains, infinite_where_unsafe(values, self.safe)

    @property
    def gains(self) -> Floats:
        return self._solved[0]

    @property
    def values(self) -> Floats:
        return self._solved[1]

    @property
    def gain(self) -> float:
        return float(self.gains.flat[self.period.start])

    @cached_property
    def scale(self) -> float:
        """The size of the values that decide actions, against which ties are judged."""
        period, units = self.period, self.choices["regular"].units
        values = self.values
        if not period.pipeline:
            ordering = np.flatnonzero(units)
            highest = int(ordering[-1] + units[ordering[-1]]) if len(ordering) else 0
            zero = -period.levels.floor
            values = values[zero : max(highest, zero + period.model.pmf.high) + 1]
        finite = values if self.safe is None else values[np.isfinite(values)]
        purchases = abs(period.terms.shift) * period.model.pmf.mean
        return float(np.abs(finite).max(initial=0.0)) + abs(self.gain) + purchases

    @cached_property
    def cost(self) -> float:
        """The real cost from the initial stock, with the charges for any priced metrics."""
        period = self.period
        head_start = 0.0 if period.model.is_average else float(self.values.flat[period.start])
        return self.gain * period.model.horizon + head_start + period.constant

    def real_value(self, stock: Ints, on_order: Ints) -> float:
        """The real cost from one state; with average cost, the extra total over that from the initial stock."""
        period, model = self.period, self.period.model
        pipeline, position = period.pipeline, int(stock[0] + on_order.sum())
        column = (int(stock[0]) if pipeline else position) - period.levels.floor
        if not 0 <= column < period.levels.count or (pipeline and not pipeline.holds(on_order)[0]):
            raise ModelError(
                f"Stock {stock[0]} with {on_order[0].tolist()} on order is outside the states that were solved "
                f"(levels {period.levels.floor} to {period.levels.top}). Solve with it as initial_stock."
            )
        state = (int(pipeline.row_of(on_order)[0]) if pipeline else 0) * period.levels.count + column
        extra = float(self.values.flat[state] - self.values.flat[period.start])
        extra -= period.terms.shift * (position - model.initial_stock)
        extra += _cost_before_arrival(model, int(stock[0]), on_order[0].tolist())
        extra -= _cost_before_arrival(model, model.initial_stock, [0] * on_order.shape[1])
        return extra if model.is_average else self.cost + extra

    @property
    def backlog_is_endless(self) -> bool:
        """Whether, with average cost, the policy lets the backlog grow for ever."""
        is_left = self.period.model.is_average and self.period.absorber == WAITS
        return is_left and self.measures.get("below_floor", 0.0) > 1e-9

    @cached_property
    def start(self) -> Floats:
        start = np.zeros(self.period.order.shape)
        start.flat[self.period.start] = 1.0
        return start

    @cached_property
    def occupancy(self) -> Floats:
        """The share of periods, discounted or in the long run, that start in each state."""
        return np.maximum(self._form.occupancy(), 0.0)

    def masses(self) -> dict[str, Floats]:
        """The same for the states of each stage, by its name."""
        mass, found = self.occupancy, {}
        for stage, step in zip(self.period.stages, self.steps, strict=True):
            found[stage.name] = mass
            mass = step.push(mass)
        return found

    @cached_property
    def measures(self) -> dict[str, float]:
        """Every metric, and each real cost as `<source>.cost`, as a mean per period."""
        totals = dict(self.period.opening)
        for step, mass in zip(self.steps, self.masses().values(), strict=True):
            for name, amount in step.measure(mass).items():
                totals[name] = totals.get(name, 0.0) + max(amount, 0.0)
        return totals


def _cost_before_arrival(model: Model, stock: int, on_order: list[int]) -> float:
    """Holding and backorders in the periods that a state of inventory position alone does not account for."""
    total, demand = 0.0, model.pmf.over(0)
    for period, arrival in enumerate([0, *on_order][: lag_of(model)]):
        stock, demand = stock + arrival, demand.plus(model.pmf)
        measures = stock_measures(model, stock - demand.values)
        costs = measures["holding.cost"] + measures["backorder.cost"]
        total += model.discount**period * float(costs @ demand.probabilities)
    return total


def pull(steps: list[Step], values: Floats, with_costs: bool = False) -> Floats:
    for step in reversed(steps):
        values = step.pull(values)
        if with_costs:
            values += step.cost
    return values


def push(steps: list[Step], mass: Floats) -> Floats:
    for step in steps:
        mass = step.push(mass)
    return mass


class _OnLevels:
    """Without a pipeline: the chain runs from just before demand to just before the next demand."""

    def __init__(self, evaluation: Evaluation) -> None:
        period, steps = evaluation.period, evaluation.steps
        self._period, self._steps, self._start = period, steps, evaluation.start
        order = steps[0]
        costs = pull(steps[2:], period.discount * infinite_where_unsafe(order.cost, evaluation.safe), with_costs=True)
        self._first = order.push(self._start)
        starts = np.flatnonzero(self._first)
        jumps = self._jumps()
        if costs.max() == np.inf:
            # No safe state leads here, so any harmless move will do.
            jumps = jumps._replace(targets=np.where(np.isinf(costs[jumps.origins]), starts[0], jumps.targets))
            costs[np.isinf(costs)] = 0.0
        self._costs = pull(steps[1:2], costs, with_costs=True)
        self._chain = renewal_chain(period, jumps, starts)

    def _jumps(self) -> Jumps:
        carry = self._period.carry
        origins = np.arange(carry.size)
        jumps = Jumps(origins, origins, np.ones(carry.size))
        for step in [*self._steps[2:], self._steps[0]]:
            if isinstance(step, Move) and step.choice.mix is not None:
                jumps = _through_mix(jumps, step)
            else:
                targets = step.targets if isinstance(step, Move) else carry.targets
                jumps = Jumps(jumps.origins, targets[jumps.targets], jumps.shares)
        return jumps

    def values(self, guess: Floats | None) -> tuple[Floats, Floats]:
        gains, values = self._chain.values(self._costs)
        order = self._steps[0]
        return gains if gains.min() == gains.max() else order.pull(gains), order.pull(values) + order.cost

    def occupancy(self) -> Floats:
        discount = self._period.discount
        return (1 - discount) * self._start + discount * push(self._steps[1:], self._chain.occupancy(self._first))


def _through_mix(jumps: Jumps, move: Move) -> Jumps:
    from scipy import sparse

    states, units, shares = move.choice.actions()
    size = move.stage.size
    before = sparse.csr_array((jumps.shares, (jumps.origins, jumps.targets)), (jumps.origins.max() + 1, size))
    after = (before @ sparse.csr_array((shares, (states, states + units)), (size, size))).tocoo()
    return Jumps(after.row.astype(np.intp), after.col.astype(np.intp), after.data)


class _OnPipeline:
    """With a pipeline: the stages are applied to vectors, and no matrix is formed."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._period, self._steps, self._start = evaluation.period, evaluation.steps, evaluation.start
        safe = np.ones(self._start.shape, dtype=bool) if evaluation.safe is None else evaluation.safe
        self._states: Ints = np.flatnonzero(safe)

    @property
    def _chain(self) -> Chain:
        reference = int(np.searchsorted(self._states, self._period.start))
        return OperatorChain(self._apply, self._apply_transposed, self._period.discount, reference)

    def _on_all(self, vector: Floats) -> Floats:
        full = np.zeros(self._start.size)
        full[self._states] = vector
        return full.reshape(self._start.shape)

    def _on_safe(self, full: Floats) -> Floats:
        return full.ravel()[self._states]

    def _apply(self, values: Floats) -> Floats:
        return values - self._period.discount * self._on_safe(pull(self._steps, self._on_all(values)))

    def _apply_transposed(self, shares: Floats) -> Floats:
        return shares - self._period.discount * self._on_safe(push(self._steps, self._on_all(shares)))

    def values(self, guess: Floats | None) -> tuple[Floats, Floats]:
        costs = self._on_safe(pull(self._steps, np.zeros(self._start.shape), with_costs=True))
        gains, values = self._chain.values(costs, None if guess is None else self._on_safe(guess))
        return self._on_all(gains - gains[0]) + gains[0], self._on_all(values)

    def occupancy(self) -> Floats:
        return self._on_all(self._chain.occupancy(self._on_safe(self._start)))
