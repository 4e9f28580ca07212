"""What every stage offers to the solvers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mdp_exp.arrays import Bools, Floats, Ints
from mdp_exp.mdp.pipeline import NO_ORDERS

# Values that differ by less than this share of their size are tied: about a thousand roundings.
TIE = 2e-13

Measures = dict[str, Floats]


def tie(values: Floats, scale: float) -> Floats:
    """How far from each value another may be and still count as equal. `scale` is a typical value."""
    return TIE * (np.abs(values) + scale)


def priced_total(measures: Mapping[str, float], prices: Mapping[str, float]) -> float:
    """The real costs, which are the measures named `*.cost`, plus the charges for priced metrics."""
    return sum(amount * (1 if name.endswith(".cost") else prices.get(name, 0)) for name, amount in measures.items())


@dataclass(frozen=True)
class Terms:
    """How real costs become the costs that the stages minimise.

    Every unit is charged `shift` less, and stock pays interest on that instead (the paper's h_r and e_r).
    This changes no decision and keeps values small. `prices` adds a charge for each unit of a metric.
    """

    discount: float
    shift: float
    prices: Mapping[str, float] = field(default_factory=dict)

    def charge(self, measures: Measures) -> Floats:
        """`priced_total` for each level."""
        total = np.zeros(len(next(iter(measures.values()))))
        for name, amounts in measures.items():
            if name.endswith(".cost"):
                total += amounts
            elif price := self.prices.get(name):
                total += price * amounts
        return total


class Tails(NamedTuple):
    """How values go on past the ends of the range, in steps of `stride` levels.

    Each unit under the floor adds `below`, and each unit over the top takes off `above`; both are normalised.
    None leaves that end as the solver has it. `sight` is how far a cost function is scanned.
    """

    below: float | None
    above: float | None
    stride: int = 1
    sight: int = 0


class Mix(NamedTuple):
    """Randomised actions: in `states[i]`, add `units[i]` with probability `shares[i]`."""

    states: Ints
    units: Ints
    shares: Floats

    @staticmethod
    def joined(parts: Sequence["Mix"]) -> "Mix":
        states, units, shares = zip(*parts, strict=True)
        return Mix(np.concatenate(states), np.concatenate(units), np.concatenate(shares))

    def where(self, kept: Bools) -> "Mix":
        return Mix(self.states[kept], self.units[kept], self.shares[kept])


class Choice(NamedTuple):
    """The units that a source adds in each state. Where `mix` applies, `units` is the likeliest action."""

    units: Ints
    mix: Mix | None = None

    def actions(self) -> Mix:
        """Every action that is taken, with its probability."""
        pure = np.ones(self.units.size, dtype=bool)
        if self.mix is not None:
            pure[self.mix.states] = False
        states = np.flatnonzero(pure)
        listed = Mix(states, self.units.ravel()[states], np.ones(len(states)))
        return listed if self.mix is None else Mix.joined([listed, self.mix])


Choices = dict[str, Choice]


class Arcs(NamedTuple):
    """Columns of the LP. Arc i leaves node `tails[i]`; a share `shares[j]` of arc `arcs[j]` reaches `heads[j]`.

    Nodes are numbered: the stage's states, then its `inner` nodes, then the states of the next stage.
    """

    tails: Ints
    arcs: Ints
    heads: Ints
    shares: Floats
    costs: Floats
    measures: Measures
    inner: int = 0


class Step(ABC):
    """A stage whose actions are fixed."""

    @property
    @abstractmethod
    def cost(self) -> Floats:
        """The expected cost in each state, or an array that broadcasts to that."""

    @abstractmethod
    def pull(self, values: Floats) -> Floats:
        """The expected value of the next state, without this stage's cost."""

    @abstractmethod
    def push(self, mass: Floats) -> Floats:
        """The distribution over the next states."""

    @abstractmethod
    def measure(self, mass: Floats) -> dict[str, float]:
        """This stage's share of the metrics and the real costs."""


class Stage(ABC):
    """One part of a period. Its states are `levels` for each row of `on_order`."""

    name: str
    levels: Ints
    on_order: Ints = NO_ORDERS

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.on_order), len(self.levels)) if self.on_order.size else (len(self.levels),)

    @property
    def size(self) -> int:
        return len(self.on_order) * len(self.levels)

    @abstractmethod
    def backward(self, values: Floats) -> Floats:
        """The least cost from each state, given the values of the next stage's states."""

    def optimistic(self, values: Floats, tails: Tails) -> tuple[Floats, Tails]:
        """`backward` without the truncation: with their tails, the results are nowhere above the true ones.

        A stage that cannot say returns −∞, and then the range is not proved.
        """
        return np.full(self.shape, -np.inf), tails

    @abstractmethod
    def follow(self, choices: Choices) -> Step:
        """The stage under a policy."""

    @abstractmethod
    def arcs(self) -> Arcs:
        """The stage as columns of the LP."""

    @abstractmethod
    def count_nonzeros(self) -> int:
        """About how many matrix entries `arcs` makes, found without making them."""


class FixedStage(Stage, Step):
    """A stage without a decision, whose measures depend on the level alone."""

    @property
    @abstractmethod
    def measures(self) -> Measures: ...

    def backward(self, values: Floats) -> Floats:
        pulled = self.pull(values)
        pulled += self.cost
        return pulled

    def follow(self, choices: Choices) -> Step:
        return self

    def measure(self, mass: Floats) -> dict[str, float]:
        by_level = mass.reshape(-1, len(self.levels)).sum(axis=0)
        return {name: float(by_level @ amounts) for name, amounts in self.measures.items()}

    def _arcs_by_state(self, arcs: Ints, heads: Ints, shares: Floats) -> Arcs:
        rows = len(self.on_order)
        measures = {name: np.tile(amounts, rows) for name, amounts in self.measures.items()}
        costs = np.broadcast_to(self.cost, self.shape).ravel()
        return Arcs(np.arange(self.size), arcs, self.size + heads, shares, costs, measures)
