"""Compiling a loop with Numba, and running it on every core."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
# Sums may be reordered so that they vectorise. Infinity marks an infeasible state, so it must keep its meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_WORTH_THREADS = 3e6  # operations: about two milliseconds
_PARTS_A_CORE = 4


def compiled(function: Function) -> Function:
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # there is no folder in which the cache can be written
        return cast(Function, numba.njit(**_OPTIONS)(function))
    save = dispatcher._cache.save_overload

    def save_if_possible(*arguments: Any) -> None:
        try:
            save(*arguments)
        except OSError:  # as on a full disk
            return

    dispatcher._cache.save_overload = save_if_possible
    return cast(Function, dispatcher)


def in_parts(loop: Callable[..., None], count: int, operations: float, *arguments: Any) -> None:
    """Call `loop(first, stop, *arguments)` on parts of `range(count)`. The result must not depend on the split."""
    cores = numba.config.NUMBA_NUM_THREADS  # the usable cores, unless that variable is set
    if cores == 1 or operations < _WORTH_THREADS:
        return loop(0, count, *arguments)
    parts = min(_PARTS_A_CORE * cores, count)
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(lambda at: loop(count * at // parts, count * (at + 1) // parts, *arguments), range(parts)))
