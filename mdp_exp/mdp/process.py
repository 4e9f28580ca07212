"""One period as a chain of stages. This is all that a solver knows of a model.

Lemma 1 of Huggins and Olsen splits the joint decision of their equation 4 without loss:

    order → demand → expedite (one stage for each mode) → carry

Values here are normalised (see `Terms`) and relative: `values + gain / (1 − α)` is the normalised total, and
with average cost `values` is the bias. Either way the optimality equation is `backward(values) = values + gain`.
"""

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np

from mdp_exp.arrays import Floats
from mdp_exp.errors import TooLargeError
from mdp_exp.mdp.backlog import WAITS, cheapest_absorber, deep_unit_measures
from mdp_exp.mdp.chains.toeplitz import Drift
from mdp_exp.mdp.space import Levels
from mdp_exp.mdp.pipeline import NO_ORDERS, Pipeline, count_pipelines
from mdp_exp.mdp.stages.base import Choice, Choices, Stage, Step, Tails, Terms, priced_total, tie
from mdp_exp.mdp.stages.carry import Carry, CarryAndReceive, stock_measures
from mdp_exp.mdp.stages.decision import Decision
from mdp_exp.mdp.stages.demand import DemandStage, LostSales, shortage_measures
from mdp_exp.mdp.stages.lag import before_first_arrival, lag_of
from mdp_exp.mdp.stages.transfer import Ordering
from mdp_exp.mdp.stages.supply import Supply
from mdp_exp.model import Model
from mdp_exp.model.sizes import MAX_LEVELS, MAX_STATES


def shortage_depth(model: Model) -> int:
    """How many levels below the floor the stages store. Plain lost sales with a pipeline need none."""
    mode, *others = model.expedite or [None]
    is_forced = mode and mode.kind == "penalty" and not mode.is_limited and not others
    return 0 if is_forced and model.tracks_pipeline and model.backorder is None else model.pmf.high


def count_states(model: Model, levels: Levels) -> float:
    """The size of the largest stage. A count past the limit may be cut short."""
    count = levels.count + levels.depth
    if not model.tracks_pipeline:
        return count
    if (demand_cells := levels.count * (levels.count + model.pmf.high)) > MAX_STATES:
        return demand_cells
    return max(count, model.regular.lead_time) * count_pipelines(model, levels, MAX_STATES / count)


def check_size(model: Model, levels: Levels) -> None:
    states = count_states(model, levels)
    if model.tracks_pipeline and states > MAX_STATES:
        raise TooLargeError(
            f"regular.lead_time is {model.regular.lead_time}. With stock up to {levels.top:,} that makes more "
            f"than {MAX_STATES:,} states, the limit for an exact solution. Count in packs, use a longer period, "
            'or ask for a simple rule tuned by simulation: --method approximate (method="approximate").'
        )
    if not model.tracks_pipeline and states > MAX_LEVELS:
        raise TooLargeError(
            f"This model needs at least {states:,.0f} stock levels ({levels.lowest:,} to {levels.top:,}), but "
            f"the limit is {MAX_LEVELS:,}. Count demand in packs, set max_stock, or check that holding is not "
            "too small against the fixed costs."
        )


class Period:
    """The stages of a model on a range of levels, with optional prices on its metrics."""

    def __init__(
        self,
        model: Model,
        levels: Levels,
        prices: Mapping[str, float] | None = None,
        absorber: str | None = None,
    ) -> None:
        self.model, self.levels, self.discount = model, levels, model.discount
        self.prices = {name: price for name, price in (prices or {}).items() if price}
        self.terms = terms = Terms(model.discount, _lowest_price(model, self.prices), self.prices)
        self.absorber, deep = WAITS, {}
        if model.backorder is not None:
            self.absorber = absorber or cheapest_absorber(model, levels.floor, self.prices)
            deep = deep_unit_measures(model, levels.floor, self.absorber)
        self.pipeline = pipeline = Pipeline(model, levels) if model.tracks_pipeline else None
        self.order: Decision
        if pipeline:
            self.order = Ordering(model.regular, terms, levels.at_start, pipeline)
            self.carry: Carry = CarryAndReceive(model, levels, terms, deep, pipeline)
        else:
            self.order = Supply("regular", model.regular, terms, levels.at_start)
            self.carry = Carry(model, levels, terms, deep)
        on_order = pipeline.placed if pipeline else NO_ORDERS
        self.demand = (DemandStage if levels.depth else LostSales)(model, levels, terms, on_order)
        self.modes = [
            Supply(mode.name, mode, terms, levels.after_demand, on_order, model.max_stock)
            for mode in (model.modes if levels.depth else ())
        ]
        self.stages: list[Stage] = [self.order, self.demand, *self.modes, self.carry]
        self.decisions: list[Decision] = [self.order, *self.modes]
        self.start = model.initial_stock - levels.floor

    def backward(self, values: Floats) -> Floats:
        """The Bellman step."""
        values = self.discount * values
        for stage in reversed(self.stages):
            values = stage.backward(values)
        return values

    def optimistic(self, values: Floats, tails: Tails) -> Floats:
        """The Bellman step without the truncation, as `Stage.optimistic` has it. −∞ if there is no such bound."""
        values = self.discount * values
        for stage in reversed(self.stages):
            with np.errstate(invalid="ignore"):
                values, tails = stage.optimistic(values, tails)
            if not values.min() > -np.finfo(float).max:
                return np.full(self.order.shape, -np.inf)
        return values

    @property
    def stride(self) -> int:
        """What every quantity that can cross an end of the range is a multiple of, if the range has room for it."""
        model, levels = self.model, self.levels
        if model.backorder is None:
            sources, room = model.stocking_sources, levels.top + 1
        else:
            sources, room = model.sources, min(-levels.floor, levels.top + 1)
        pack = math.gcd(*(source.pack for source in sources.values()))
        return pack if 0 < pack <= room else 1

    def with_rebates(self, rebates: Floats) -> Self:
        """A copy that refunds an amount for each state in which a later period starts."""
        rebated = copy.copy(self)
        rebated.carry = self.carry.with_rebates(rebates)
        rebated.stages = [*self.stages[:-1], rebated.carry]
        return rebated

    def greedy(self, values: Floats, scale: float, keep: Choices | None = None) -> tuple[Floats, Choices]:
        """The Bellman step and its actions. A tie goes to the action in `keep`, else to the smallest quantity."""
        values, choices = self.discount * values, {}
        for stage in reversed(self.stages):
            if not isinstance(stage, Decision):
                values = stage.backward(values)
                continue
            best, units = stage.choose(values, scale)
            if keep is not None:
                kept = keep[stage.name].units
                units = np.where(stage.value_of(kept, values) <= best + 2 * tie(best, scale), kept, units)
            values, choices[stage.name] = best, Choice(units)
        return values, choices

    def follow(self, choices: Choices) -> list[Step]:
        return [stage.follow(choices) for stage in self.stages]

    def values_after(self, values: Floats, choices: Choices | None = None) -> dict[str, Floats]:
        """By stage name, the values of the states that it leads to: under a policy, or else at best."""
        values, found = self.discount * values, {}
        for stage in reversed(self.stages):
            found[stage.name] = values
            step = None if choices is None else stage.follow(choices)
            values = stage.backward(values) if step is None else step.pull(values) + step.cost
        return found

    @cached_property
    def drift(self) -> Drift:
        """Kept here because it holds a series that no policy changes."""
        return Drift(self.model.pmf, self.discount)

    @cached_property
    def opening(self) -> dict[str, float]:
        """What no stage accounts for: the periods before the first order can arrive, if there is no pipeline."""
        model = self.model
        return before_first_arrival(model, lambda stock: shortage_measures(stock) | stock_measures(model, stock))

    @cached_property
    def constant(self) -> float:
        """What to add to a normalised cost from the start to get the real one."""
        model, shift = self.model, self.terms.shift
        opening = priced_total(self.opening, self.prices)
        owned = 0 if model.is_average else shift * model.initial_stock
        return (shift * model.pmf.mean + opening) * model.horizon - owned


def _lowest_price(model: Model, prices: Mapping[str, float]) -> float:
    """The cheapest way to meet one more unit of demand. Normalising by a dearer one would inflate values."""
    options = [source.final_slope + prices.get(f"{name}.units", 0) for name, source in model.sources.items()]
    if model.backorder is not None and not (model.is_average and model.backorder.final_slope):
        options.append(model.backorder.final_slope * model.horizon * model.discount ** lag_of(model))
    return lowest if math.isfinite(lowest := min(options)) else 0.0
