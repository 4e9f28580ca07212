"""The errors that users are meant to catch."""

from collections.abc import Iterable
from difflib import get_close_matches


class ModelError(ValueError):
    """Bad input, or a model past a stated size limit. The message names the key, the value and the cure."""


class TooLargeError(ModelError):
    """The input is valid, but past a stated size limit."""


class InfeasibleError(Exception):
    """No policy meets the limits. The message names the limits at fault."""


class SolverError(RuntimeError):
    """A solver stopped without an answer that it can stand behind."""


class NoPolicyFoundError(InfeasibleError, SolverError):
    """No policy within the levels that were searched meets the limits, but it is not proved that there is none."""


def did_you_mean(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them all."""
    by_folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(str(word).strip().casefold(), by_folded, n=1)
    if near:
        return f"Did you mean {by_folded[near[0]]!r}?"
    return f"Use one of: {', '.join(by_folded.values())}."
