"""A keyword that is not known is a slip in the user's input, as a flag would be."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from mdp_exp.errors import ModelError, did_you_mean

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def known_keywords(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    known = inspect.signature(function).parameters

    @wraps(function)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        for name in sorted(keywords.keys() - known.keys()):
            raise ModelError(f"{name} is not an option. {did_you_mean(name, known)}")
        return function(*arguments, **keywords)

    return checked
