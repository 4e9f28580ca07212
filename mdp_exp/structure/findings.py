"""What the structure check reports."""

import math
from dataclasses import asdict, dataclass
from typing import Literal

from mdp_exp.text.structure import break_in_words

Status = Literal["holds", "fails", "does not apply"]


@dataclass(frozen=True)
class Break:
    """The level at which something fails by most, out of `count` states where it fails.

    `units` is how far the policy's action is from the form's. `cost` is what the form's action would add to
    the cost from that level: negative if it would save, and None if it is not allowed. For a claim about a
    cost function, `units` is None and `cost` is how far the function is out of line.
    """

    level: int
    units: int | None
    cost: float | None
    count: int = 1

    def __str__(self) -> str:
        return break_in_words(asdict(self))


@dataclass(frozen=True)
class Assumption:
    """`detail` says why it fails. `at` is the demand value or the quantity there, and `source` the mode."""

    name: str
    statement: str
    status: Status
    detail: str = ""
    at: int | None = None
    source: str | None = None


@dataclass(frozen=True)
class Claim:
    """A claim of the paper, tested on the policy. It is `guaranteed` if the assumptions that it needs hold."""

    name: str
    statement: str
    status: Status
    guaranteed: bool
    broken: Break | None = None


def finite(cost: float) -> float | None:
    return float(cost) if math.isfinite(cost) else None
