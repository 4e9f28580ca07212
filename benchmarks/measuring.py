"""Timing a piece of work in a process of its own, so that its peak memory is its own too."""

import multiprocessing
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple


class Measure(NamedTuple):
    answer: float
    seconds: float
    megabytes: float

    def __str__(self):
        duration = f"{self.seconds:.2f} s" if self.seconds >= 0.1 else f"{1000 * self.seconds:.2f} ms"
        return f"{duration}, {self.megabytes:,.0f} MB"


def _timed(work, arguments, repeats):
    times = []
    for _ in range(repeats + (repeats > 1)):  # a repeated measure first warms up imports and compilers
        began = time.perf_counter()
        answer = work(*arguments)
        times.append(time.perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Measure(answer, statistics.median(times[-repeats:]), peak)


def measure(work, *arguments, repeats=1):
    """The median time of `work`, with what it returned."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, work, arguments, repeats).result()


def agree(ours, theirs, tolerance=1e-8):
    if abs(ours - theirs) > tolerance * abs(theirs):
        raise SystemExit(f"The answers differ: {ours} against {theirs}.")
