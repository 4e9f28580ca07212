"""All that a plan is made from, read and checked: the history, the costs, and each item's own values."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from mdp_exp.errors import ModelError, TooLargeError
from mdp_exp.model.documents import Document, with_changes
from mdp_exp.planning.costs import ILLUSTRATION, costs_model, read_costs, summary
from mdp_exp.planning.fitting import distribution_name
from mdp_exp.planning.history import History, ItemHistory, ReadOptions, read_history
from mdp_exp.planning.history.findings import listed
from mdp_exp.planning.overrides import has_moments, read_overrides
from mdp_exp.planning.rows import Overrides, Settings, Task
from mdp_exp.planning.translation import COST_WORDS, KEYS, translate
from mdp_exp.planning.words import Words, read_flags
from mdp_exp.solving import check_time_budget

MAX_ITEMS = 500_000


@dataclass(frozen=True)
class Inputs:
    """`understood` says what the planner's words became, if there were any."""

    history: History
    settings: Settings
    tasks: list[Task]
    has_built_in_costs: bool
    understood: str


def read_inputs(given: Mapping[str, Any]) -> Inputs:
    """`given` has the arguments of `plan` by name."""
    for name in ("pack", "backtest_periods", "workers"):
        if (count := given[name]) is not None and (type(count) is not int or not 1 <= count <= 10**15):
            raise ModelError(f"{name} is {count!r}, but must be a whole number, 1 or more.")
    check_time_budget(given["time_budget"])
    distribution, flags = distribution_name(given["distribution"]), read_flags(given)
    costs = read_costs(given["model"], given["changes"])
    history, overrides = _read_files(given, costs)
    if len(history.items) > MAX_ITEMS:
        raise TooLargeError(f"The history has {len(history.items):,} items, but the limit is {MAX_ITEMS:,}. Split it.")
    is_built_in = given["model"] is None
    if is_built_in and COST_WORDS & set(flags).union(*(own.words for own in overrides.values())):
        costs, is_built_in = with_changes({}, given["changes"] or {}), False
    if is_built_in:
        warnings.warn(f"{ILLUSTRATION} The built-in costs are: {summary(costs)}.", stacklevel=3)
    tasks, understood = _tasks(history, overrides, flags, costs)
    is_tested = given["backtest"] or given["backtest_periods"] is not None
    settings = Settings(
        costs, history.period, distribution, given["pack"], given["time_budget"], is_tested, given["backtest_periods"]
    )
    return Inputs(history, settings, tasks, is_built_in, understood)


def read_demand(source: Any, options: ReadOptions) -> History | None:
    """None if the source is no history, but a table of items with their means and deviations."""
    try:
        history = read_history(source, options)
    except ModelError:
        if has_moments(source, options.decimal, options.encoding):
            return None
        raise
    # With a date beside each item, such a table looks like lines of one sale each.
    has_one_each = history.layout == "lines" and all(np.count_nonzero(item.series) < 2 for item in history.items)
    return None if has_one_each and has_moments(source, options.decimal, options.encoding) else history


def _read_files(given: Mapping[str, Any], costs: Document) -> tuple[History, dict[str, Overrides]]:
    options = ReadOptions(**{option.name: given[option.name] for option in fields(ReadOptions)})
    history, items, decimal, encoding = (given[key] for key in ("history", "items", "items_decimal", "items_encoding"))
    if history is not None and not isinstance(history, History):
        source, history = history, read_demand(history, options)
        for message in history.warnings if history else ():
            warnings.warn(message, stacklevel=4)
        if history is None and items is not None:
            raise ModelError("A table of means and deviations is itself the items file. Put all the columns in one.")
        if history is None:
            items, decimal, encoding = source, decimal or options.decimal, encoding or options.encoding
    if history is not None:
        names = {item.name for item in history.items}
        return history, {} if items is None else read_overrides(items, costs, names, decimal, encoding, history.keys)
    if items is None:
        raise ModelError("Give a sales history, or a table of items with the columns item, mean and sd.")
    overrides = read_overrides(items, costs, None, decimal, encoding)
    fact = f"{len(overrides):,} item(s) with the mean and deviation of demand in a {options.period or 'period'}."
    entries = tuple(ItemHistory(name, np.zeros(0)) for name in overrides)
    return History(entries, (), options.period, "rows", (), (fact,)), overrides


def _tasks(history: History, overrides: dict[str, Overrides], flags: Words, costs: Document) -> tuple[list[Task], str]:
    """Each item with its words turned into `changes`, and what they became for the first."""
    tasks, understood, none = [], "", Overrides()
    if not any(own.words or own.changes for own in overrides.values()):
        costs_model(with_changes(costs, translate(flags, costs, history.period).changes))  # a slip stops the run
    for item in history.items:
        own = overrides.get(item.name, none)
        words = {word: value for word, value in flags.items() if KEYS.get(word) not in own.changes} | own.words
        if not own.error and (words or not (costs.get("expedite") or "backorder" in costs)):
            try:
                changes, said, rounded = translate(words, with_changes(costs, own.changes), history.period)
                own = replace(own, changes=own.changes | changes, rounded=tuple(rounded))
                whose = f", for {listed([item.name])}" if overrides else ""
                understood = understood or "\n  ".join([f"Understood{whose}:", *said])
            except ModelError as error:
                own = replace(own, error=str(error))
        tasks.append(Task(item, own))
    if changed := [task for task in tasks if task.overrides.rounded]:
        note = changed[0].overrides.rounded[0].removeprefix("approximate: ")
        warnings.warn(f"For {len(changed):,} item(s), a time is not a whole number of periods: {note}.", stacklevel=4)
    return tasks, understood
