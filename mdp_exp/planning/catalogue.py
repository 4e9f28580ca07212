"""From a history and costs to min and max levels for every item. docs/planning.md is the manual."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import fields
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mdp_exp.errors import ModelError, TooLargeError, did_you_mean
from mdp_exp.files import PathLike, check_output
from mdp_exp.planning.cluster import dask_executor
from mdp_exp.planning.costs import CostsSource, read_costs
from mdp_exp.planning.fitting import distribution_name
from mdp_exp.planning.history import History, ReadOptions, read_history
from mdp_exp.planning.journal import Journal
from mdp_exp.planning.one_item import plan_batch
from mdp_exp.planning.overrides import read_overrides
from mdp_exp.planning.plans import Plan
from mdp_exp.planning.rows import Overrides, Row, Settings, Task
from mdp_exp.planning.running import run

if TYPE_CHECKING:
    import pandas as pd

MAX_ITEMS = 500_000


def plan(
    history: "PathLike | pd.DataFrame",
    model: CostsSource = None,
    items: "PathLike | pd.DataFrame | None" = None,
    **options: Any,
) -> "pd.DataFrame":
    """One row for each item of a history: its min and max, their cost and their service.

    `model` is a model without demand, and `items` overrides its values item by item. An item that cannot be
    planned has an `error` in its row. The options are the flags of `mdp-exp plan`: `period`, `distribution`,
    `backtest`, `workers` and the others that `make_plan` lists.
    """
    result = make_plan(history, model, items, **options)
    if errors := result.errors(most=1):
        warnings.warn(f"Not every item could be planned; see the error column. {' '.join(errors)}", stacklevel=2)
    frame = result.to_frame()
    frame.attrs["read"] = result.history.describe()
    return frame


def make_plan(
    history: "PathLike | pd.DataFrame | History",
    model: CostsSource = None,
    items: "PathLike | pd.DataFrame | None" = None,
    *,
    changes: Mapping[str, Any] | None = None,
    distribution: str = "auto",
    pack: int | None = None,
    approximate: bool = False,
    backtest: bool = False,
    backtest_periods: int | None = None,
    items_decimal: str | None = None,
    items_encoding: str | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    journal: PathLike | None = None,
    keep_journal: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **read_options: Any,
) -> Plan:
    """Like `plan`, with what a report needs as well. `read_options` are the fields of `ReadOptions`.

    `progress` is called with the number of items done and their total. `journal` names a file from which an
    interrupted run goes on; it is deleted at the end, unless `keep_journal`.
    """
    for name, count in {"pack": pack, "backtest_periods": backtest_periods, "workers": workers}.items():
        if count is not None and (type(count) is not int or not 1 <= count <= 10**15):
            raise ModelError(f"{name} is {count!r}, but must be a whole number, 1 or more.")
    if sum(where is not None for where in (workers, executor, scheduler)) > 1:
        raise ModelError("Give only one of workers, executor and scheduler.")
    if journal is not None:
        check_output(journal, [path for path in (history, model, items) if isinstance(path, str | os.PathLike)])
    distribution, costs = distribution_name(distribution), read_costs(model, changes)
    if not isinstance(history, History):
        history = _read(history, read_options)
    if len(history.items) > MAX_ITEMS:
        raise TooLargeError(f"The history has {len(history.items):,} items, but the limit is {MAX_ITEMS:,}. Split it.")
    is_tested = backtest or backtest_periods is not None
    settings = Settings(costs, history.period, distribution, pack, approximate, is_tested, backtest_periods)
    names = {item.name for item in history.items}
    overrides = (
        {} if items is None else read_overrides(items, costs, names, items_decimal, items_encoding, history.keys)
    )
    none = Overrides()
    tasks = [Task(item, overrides.get(item.name, none)) for item in history.items]

    with nullcontext(executor) if scheduler is None else dask_executor(scheduler) as chosen:
        log = None if journal is None else Journal(journal, _digest(settings, tasks))
        rows = {name: row for name, row in log.rows.items() if name in names} if log else {}
        if rows:
            warnings.warn(f"Resuming from {journal}: {len(rows):,} of {len(tasks):,} items are done.", stacklevel=2)

        def keep(batch: list[Row]) -> None:
            rows.update((row["item"], row) for row in batch)
            if log and batch:
                log.add(batch)
            if progress:
                progress(len(rows), len(tasks))

        keep([])
        left = [task for task in tasks if task.history.name not in rows]
        # These are not journalled, so that a resumed run tries them again.
        lost = run(partial(plan_batch, settings), left, keep, workers, chosen)
    rows.update((row["item"], row) for row in lost)
    if journal is not None and not keep_journal:
        Path(journal).unlink(missing_ok=True)
    return Plan([rows[item.name] for item in history.items], history, settings, model is None)


def _read(source: "PathLike | pd.DataFrame", options: dict[str, Any]) -> History:
    known = [option.name for option in fields(ReadOptions)]
    for name in options.keys() - set(known):
        raise ModelError(f"{name} is not an option. {did_you_mean(name, [*known, *(make_plan.__kwdefaults__ or ())])}")
    history = read_history(source, ReadOptions(**options))
    for message in history.warnings:
        warnings.warn(message, stacklevel=3)
    return history


def _digest(settings: Settings, tasks: Sequence[Task]) -> str:
    """Of everything that decides a row, as it was read: the release, the options, the costs and each item."""
    try:
        release = version("mdp-exp")
    except PackageNotFoundError:
        release = "not installed"
    try:
        digest = hashlib.sha256(json.dumps([release, vars(settings)], sort_keys=True).encode())
    except TypeError:
        raise ModelError("A journal cannot tell whether a Python cost function has changed. Use a table.") from None
    for task in tasks:
        item = task.history
        digest.update(ascii((item.name, item.notes, item.error, task.overrides)).encode() + item.series.tobytes())
    return digest.hexdigest()
