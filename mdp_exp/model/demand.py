"""The `[demand]` table."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from mdp_exp.model import distributions
from mdp_exp.model.pmf import Pmf
from mdp_exp.model.spec import Amount, Count, Fault, Listed, Spec, Word

_KEYS = {
    "poisson": ("mean",),
    "geometric": ("mean",),
    "binomial": ("trials", "probability"),
    "uniform": ("min", "max"),
    "negative_binomial": ("mean", "sd"),
    "normal": ("mean", "sd"),
    "gamma": ("mean", "sd"),
    "exponential": ("mean",),
    "table": ("values", "probabilities"),
    "empirical": ("observations",),
    None: ("scipy",),
}
Name = Literal[
    "poisson",
    "geometric",
    "binomial",
    "uniform",
    "negative_binomial",
    "normal",
    "gamma",
    "exponential",
    "table",
    "empirical",
]
# Thirds typed to six places pass; a mistyped or forgotten entry does not.
_SUM_TOLERANCE = 1e-5


class Demand(Spec):
    """Demand in one period: a named `distribution` with its keys, or a frozen one in `scipy`."""

    distribution: Annotated[Name | None, Word] = None
    mean: Amount | None = None
    sd: Amount | None = None
    trials: Count | None = None
    probability: Amount | None = None
    min: Count | None = None
    max: Count | None = None
    values: Annotated[tuple[Count, ...] | None, Listed] = None
    probabilities: Annotated[tuple[Amount, ...] | None, Listed] = None
    observations: Annotated[tuple[Count, ...] | None, Listed] = None
    scipy: Any = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_keys()
        self._check_values()
        if (self.mean == 0 and self.distribution != "normal") or self.pmf.high == 0:
            raise Fault((), " is always 0, so there is nothing to plan. Give it a positive mean.")
        return self

    def _check_keys(self) -> None:
        if self.distribution is None and self.scipy is None:
            raise Fault(("distribution",), f" is missing. Use one of: {', '.join(filter(None, _KEYS))}.")
        if self.scipy is not None and not all(hasattr(self.scipy, name) for name in ("support", "ppf", "sf")):
            raise Fault(("scipy",), " must be a frozen scipy.stats distribution, such as poisson(4).")
        needed = _KEYS[self.distribution]
        takes = f"{self.distribution or 'a scipy'} demand takes {' and '.join(needed)}."
        for key in sorted(self.model_fields_set - {"distribution", "max", *needed}):
            raise Fault((key,), f" does not belong here: {takes} Remove it.")
        for key in needed:
            if getattr(self, key) is None:
                raise Fault((key,), f" is missing: {takes}")

    def _check_values(self) -> None:
        if self.sd == 0:
            raise Fault(("sd",), ' is 0, but must be above 0. For constant demand use a "table" of one value.')
        if self.distribution == "negative_binomial" and (self.sd or 0) ** 2 <= (self.mean or 0):
            raise Fault(
                ("sd",),
                f" is {self.sd:g}, but a negative binomial needs sd² above the mean ({self.mean:g}). "
                'Raise sd, or use "poisson" or "binomial".',
            )
        if (self.probability or 0) > 1:
            raise Fault(("probability",), f" is {self.probability:g}, but must be between 0 and 1.")
        if (self.min or 0) > (self.max or 0):
            raise Fault(("min",), f" is {self.min}, but must be at most max ({self.max}).")
        if self.observations == ():
            raise Fault(("observations",), " is empty. List the demand of at least one period.")
        if self.values is not None and self.probabilities is not None:
            if len(self.values) != len(self.probabilities):
                count = f"{len(self.probabilities)} entries for {len(self.values)} values"
                raise Fault(("probabilities",), f" has {count}. Give one for each value.")
            if abs((total := sum(self.probabilities)) - 1) > _SUM_TOLERANCE:
                raise Fault(("probabilities",), f" sum to {total:.10g}, but must sum to 1.")

    @cached_property
    def pmf(self) -> Pmf:
        """The probabilities that every solver uses."""
        mean, sd = self.mean or 0.0, self.sd or 0.0
        match self.distribution:
            case "poisson":
                return distributions.poisson(mean, self.max)
            case "geometric":
                return distributions.geometric(mean, self.max)
            case "binomial":
                return distributions.binomial(self.trials or 0, self.probability or 0.0, self.max)
            case "uniform":
                return distributions.uniform(self.min or 0, self.max or 0)
            case "negative_binomial":
                return distributions.negative_binomial(mean, sd, self.max)
            case "normal":
                return distributions.normal(mean, sd, self.max)
            case "gamma" | "exponential":
                return distributions.gamma(mean, sd or mean, self.max)
            case "table":
                return distributions.listed(np.array(self.values, float), np.array(self.probabilities), self.max)
            case "empirical":
                seen = np.array(self.observations, float)
                return distributions.listed(seen, np.ones(len(seen)), self.max)
            case None:
                return distributions.frozen(self.scipy, self.max)
