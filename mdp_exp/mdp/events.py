"""What happens in a period, in order. Lemma 1 of Huggins and Olsen splits their joint decision this way without loss:

    order → demand → expedite (one event for each mode) → carry

An event says the same thing twice: as a `Stage` on a grid of states, and as a move of simulated `Paths`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from mdp_exp.arrays import Floats, Ints, ones_where
from mdp_exp.mdp.grid import Grid
from mdp_exp.mdp.paths import Log, Paths
from mdp_exp.mdp.space import StateSpace
from mdp_exp.mdp.stages.base import Stage, Terms
from mdp_exp.mdp.stages.carry import Carry, CarryAndReceive
from mdp_exp.mdp.stages.change import LevelChange, Outcomes
from mdp_exp.mdp.stages.demand import DemandStage, LostSales
from mdp_exp.mdp.stages.lag import shortage_measures, stock_measures
from mdp_exp.mdp.stages.supply import Supply
from mdp_exp.mdp.stages.transfer import Ordering
from mdp_exp.model import Model

UNMET = "after demand the policy leaves a shortage unmet. Without [backorder], expediting must bring stock to 0 or more"


@dataclass
class Event(ABC):
    model: Model
    name: str
    # If so, the stock on hand must be known apart from what is on order.
    acts_on_stock = True
    conserves_stock = True

    @abstractmethod
    def stage(self, space: StateSpace, terms: Terms, grid: Grid) -> Stage | None:
        """The event on the states that it finds. None if there it does nothing."""

    @abstractmethod
    def advance(self, paths: Paths) -> None: ...

    def measures(self, log: Log) -> dict[str, Floats]:
        """The event's metrics and costs in each period of each path."""
        return {}


class Purchase(Event):
    def measures(self, log: Log) -> dict[str, Floats]:
        units = log[f"{self.name}.units"]
        costs = self.model.sources[self.name].at(units)
        return {
            f"{self.name}.uses": ones_where(units > 0),
            f"{self.name}.units": units.astype(float),
            f"{self.name}.cost": costs,
        }


class Order(Purchase):
    acts_on_stock = False

    def stage(self, space: StateSpace, terms: Terms, grid: Grid) -> Stage | None:
        supplier = self.model.suppliers[self.name]
        if supplier.lead_time <= space.lag:
            return Supply(self.name, supplier, terms, grid, space.top)
        return Ordering(self.name, supplier, terms, grid, replace(grid, orders=space.placed))

    def advance(self, paths: Paths) -> None:
        units = paths.ask(self.name)
        if lead_time := self.model.suppliers[self.name].lead_time:
            paths.due[lead_time] += units
            paths.on_order = paths.on_order + units
        else:
            paths.stock = paths.stock + units


class Demand(Event):
    acts_on_stock = False

    def stage(self, space: StateSpace, terms: Terms, grid: Grid) -> Stage:
        return (DemandStage if space.depth else LostSales)(self.model, space, terms, grid)

    def advance(self, paths: Paths) -> None:
        paths.stock = paths.stock - paths.noted("demand")
        paths.note("after_demand", paths.stock)

    def measures(self, log: Log) -> dict[str, Floats]:
        return shortage_measures(log["after_demand"])


class Expediting(Purchase):
    def stage(self, space: StateSpace, terms: Terms, grid: Grid) -> Stage | None:
        if not space.depth:  # `LostSales` has done it
            return None
        return Supply(self.name, self.model.sources[self.name], terms, grid, self.model.max_stock)

    def advance(self, paths: Paths) -> None:
        paths.stock = paths.stock + paths.ask(self.name)


class Close(Event):
    acts_on_stock = False

    def stage(self, space: StateSpace, terms: Terms, grid: Grid) -> Stage:
        return (CarryAndReceive if grid.orders else Carry)(self.model, space, terms, grid)

    def advance(self, paths: Paths) -> None:
        if self.model.backorder is None and paths.stock.min() < 0:
            path = int(paths.stock.argmin())
            paths.refuse(paths.noted("after_demand")[path], paths.due[1 : 1 + self.model.lead_time, path], UNMET)
        paths.note("closing_stock", paths.stock)
        paths.note("position", paths.stock + paths.on_order)

    def measures(self, log: Log) -> dict[str, Floats]:
        return stock_measures(self.model, log["closing_stock"])


class Change(Event):
    """The base of an event in which nobody decides, and the stock on hand changes by a known law."""

    conserves_stock = False

    @abstractmethod
    def outcomes(self, levels: Ints) -> Outcomes:
        """Pairs of the levels that these may become, and the chances of that."""

    def stage(self, space: StateSpace, terms: Terms, grid: Grid) -> Stage:
        return LevelChange(self.name, self.outcomes, terms, grid)

    def advance(self, paths: Paths) -> None:
        draws, outcomes = paths.rng.random(len(paths.stock)), self.outcomes(paths.stock)
        for levels, chances in outcomes:
            paths.stock, draws = np.where(draws >= 0, levels, paths.stock), draws - chances


def events_of(model: Model) -> list[Event]:
    return [
        *(Order(model, name) for name in model.suppliers),
        Demand(model, "demand"),
        *(Expediting(model, mode.name) for mode in model.modes),
        Close(model, "carry"),
    ]
