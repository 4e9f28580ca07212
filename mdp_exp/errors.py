"""The errors that users are meant to catch."""

from collections.abc import Iterable
from difflib import get_close_matches


class ModelError(ValueError):
    """Bad input, or a model past a stated size limit. The message names the key, the value and the cure.

    Examples
    --------
    >>> try:
    ...     mdp_exp.load(changes={"holding.unit": -1})
    ... except mdp_exp.ModelError as error:
    ...     print("holding.unit" in str(error))
    True
    """


class TooLargeError(ModelError):
    """The input is valid, but past a stated size limit."""


class InfeasibleError(Exception):
    """No policy meets the limits. The message names the limits at fault.

    Examples
    --------
    >>> try:
    ...     mdp_exp.solve(mdp_exp.load(changes={"regular.capacity": 10, "overtime.capacity": 10}))
    ... except mdp_exp.InfeasibleError as error:
    ...     print("capacity" in str(error))
    True
    """


class SolverError(RuntimeError):
    """A solver stopped without an answer that it can stand behind.

    Examples
    --------
    >>> issubclass(mdp_exp.SolverError, mdp_exp.ModelError)  # it is not bad input, so catch it apart
    False
    """


class NoPolicyFoundError(InfeasibleError, SolverError):
    """No policy within the levels that were searched meets the limits, but it is not proved that there is none.

    Examples
    --------
    Catch it before `InfeasibleError`, to tell it from a proved conflict.

    >>> [base.__name__ for base in mdp_exp.NoPolicyFoundError.__bases__]
    ['InfeasibleError', 'SolverError']
    """


def did_you_mean(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them all."""
    by_folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(str(word).strip().casefold(), by_folded, n=1)
    if near:
        return f"Did you mean {by_folded[near[0]]!r}?"
    return f"Use one of: {', '.join(by_folded.values())}."
