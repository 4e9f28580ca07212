"""One item's row. This is the code that the workers run."""

import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdp_exp.errors import InfeasibleError, ModelError, SolverError
from mdp_exp.model import Model
from mdp_exp.model.documents import with_changes
from mdp_exp.model.unavoidable import beyond
from mdp_exp.planning.backtest import backtest, min_max_rule
from mdp_exp.planning.costs import costs_model
from mdp_exp.planning.fitting import distribution_name
from mdp_exp.planning.histogram import histogram
from mdp_exp.planning.item_rule import Choice, choose, no_stock
from mdp_exp.planning.packs import in_units
from mdp_exp.planning.rows import Row, Settings, Task
from mdp_exp.policies.evaluation import evaluate_policy
from mdp_exp.policies.rule import Rule, Thresholds
from mdp_exp.text.policy import policy_in_words

# A Dask worker may run batches in several threads, which neither Pyomo nor the catching of warnings allows.
_ONE_AT_A_TIME = threading.Lock()


def plan_batch(settings: Settings, tasks: Sequence[Task]) -> list[Row]:
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what matters of them is in the row's status and error
        shared = costs_model(settings.costs)
        return [_row_or_error(task, settings, shared) for task in tasks]


def _row_or_error(task: Task, settings: Settings, shared: Model) -> Row:
    if error := task.history.error or task.overrides.error:
        return task.bare_row(error)
    try:
        return _row(task, settings, shared)
    except (ModelError, InfeasibleError, SolverError) as fault:
        return task.bare_row(" ".join(str(fault).splitlines()))
    except Exception as fault:  # whatever it is, it must not stop the other items
        return task.bare_row(f"Planning this item failed unexpectedly: {fault!r}.")


def _row(task: Task, settings: Settings, shared: Model) -> Row:
    series, own, row = task.history.series, task.overrides, task.bare_row()
    costs = costs_model(with_changes(settings.costs, own.changes)) if own.changes else shared
    distribution = distribution_name(own.distribution or settings.distribution)
    settings = replace(settings, distribution=distribution, pack=own.pack or settings.pack)
    if row["mean_demand"]:
        choice = choose(series, costs, settings, own.largest_demand)
        row |= _results(choice, costs) | {"notes": [*row["notes"], *choice.fit.notes, *choice.notes]}
        model = choice.outcome.model
        row["detail"] = {
            "controllable_costs": choice.outcome.controllable_costs,
            "fit": histogram(model.pmf, series, choice.pack)._asdict(),
            "plain": _plain_supply(costs),
        }
        if own.current is not None and choice.status != "approximate":
            with suppress(ModelError, InfeasibleError):  # the old levels may break a limit, and so have no cost
                row["current_cost"] = evaluate_policy(model, Rule(model, min_max_rule(*own.current, costs))).cost
                row["current_controllable_cost"] = beyond(row["current_cost"], choice.outcome.unavoidable_cost)
    else:
        row |= _never_sold(costs)
        row["notes"].append(f"no demand in any of the {row['periods']:,} period(s), so no stock is planned")
    if settings.backtest:
        columns, notes = backtest(series, costs, settings, own)
        row |= columns
        row["notes"] += notes
    return row


def _levels(rule: Thresholds) -> Row:
    trigger = None if rule.s_expedite == -1 else rule.s_expedite
    return {"s": rule.s, "S": rule.S, "S_expedite": rule.S_expedite, "cap": rule.cap, "s_expedite": trigger}


def _results(choice: Choice, costs: Model) -> Row:
    outcome, thresholds = choice.outcome, in_units(choice.thresholds, choice.pack)
    metrics = outcome.metrics
    # With backorders a unit is short in every period that it waits, so the metric gives no fill rate.
    unmet = None if costs.backorder is not None else metrics["shortage.units"] / outcome.model.pmf.mean
    return _levels(thresholds) | {
        "distribution": choice.fit.distribution,
        "cost": outcome.cost,
        "service": max(1 - metrics["shortage.periods"], 0.0),
        "fill_rate": None if unmet is None else max(1 - unmet, 0.0),
        "stock": metrics["stock"] * choice.pack,
        "status": choice.status,
        "gap": choice.gap,
        "controllable_cost": outcome.controllable_cost,
        "controllable_gap": choice.controllable_gap,
        "pack": choice.pack,
        "rule": policy_in_words(Rule(costs, thresholds)),
    }


def _plain_supply(costs: Model) -> Row | None:
    """What the page needs to follow the rule itself. None if limits or a choice of modes make that intricate."""
    if costs.has_limits or len(costs.expedite) > 1:
        return None
    return {"lead_time": costs.regular.lead_time, "waits": costs.backorder is not None, "start": costs.initial_stock}


def _never_sold(costs: Model) -> Row:
    stock = max(costs.initial_stock, 0)
    cost = float(costs.holding.at(np.array([stock]))[0]) * costs.horizon
    return _levels(no_stock(costs)) | {
        "cost": cost,
        "controllable_cost": cost,
        "stock": float(stock),
        "status": "no demand",
        "pack": 1,
        "rule": "Keep no stock.",
    }
