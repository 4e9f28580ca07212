"""A catalogue's page. The rows travel as JSON, and the browser draws only those in view."""

from typing import Any

import numpy as np

from mdp_exp.arrays import Floats
from mdp_exp.errors import ModelError
from mdp_exp.files import PathLike
from mdp_exp.planning.costs import summary
from mdp_exp.planning.plans import Plan
from mdp_exp.report.pages import check_page_path, write_page

# A longer history is shown as means over runs of periods, which bounds the size of the page.
_MOST_POINTS, _MOST_POINTS_IN_ALL = 400, 3_000_000


def write_plan_report(plan: Plan, path: PathLike) -> None:
    """One HTML file that needs no network, from the result of `mdp_exp.planning.catalogue.make_plan`."""
    if not isinstance(plan, Plan):
        raise ModelError(f"Give the result of mdp_exp.planning.catalogue.make_plan(), not a {type(plan).__name__}.")
    check_page_path(path)
    history, columns = plan.history, [*plan.columns, "detail"]
    run = -(-len(history.labels) // min(_MOST_POINTS, max(_MOST_POINTS_IN_ALL // len(plan.rows), 12)))
    data = {
        "columns": [*columns, "series"],
        "rows": [
            [row["item"], *(_short(row.get(name)) for name in columns[1:]), _series(item.series, run)]
            for row, item in zip(plan.rows, history.items, strict=True)
        ],
        "labels": [history.labels[0], history.labels[-1]],
        "run": run,
    }
    write_page("plan.html", path, title="Min and max levels", plan=plan, costs=summary(plan.settings.costs), data=data)


def _series(series: Floats, run: int) -> list[Any]:
    if run > 1:
        starts = np.arange(0, len(series), run)
        with np.errstate(invalid="ignore"):
            series = np.add.reduceat(np.nan_to_num(series), starts) / np.add.reduceat(~np.isnan(series) * 1, starts)
    return [None if value != value else value if value % 1 else int(value) for value in series.round(2).tolist()]


def _short(value: Any) -> Any:
    """Without the digits that the page never shows."""
    if isinstance(value, dict):
        return {key: _short(entry) for key, entry in value.items()}
    return float(f"{value:.8g}") if isinstance(value, float) else value
