"""`mdp-exp order`. It has every option of `plan`, so it takes them from there."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from mdp_exp.cli.long_runs import option, run_orders
from mdp_exp.cli.plan import plan


def order(
    history: Annotated[
        Path, typer.Argument(metavar="HISTORY", help="Sales as CSV, TSV, xlsx or xls, in any layout.", readable=False)
    ],
    stock: Annotated[
        list[Path] | None, option("FILE", "on_hand and due_1, due_2, …; or orders with due dates. May be repeated.")
    ] = None,
    in_stock: Annotated[Path | None, option("FILE", "Laid out as the history: could the item be sold then?")] = None,
    forecast: Annotated[Path | None, option("FILE", "Your own forecast by item and period, in place of ours.")] = None,
    forecast_column: Annotated[str | None, option("COLUMN", "Which of several models in that file to use.")] = None,
    out: Annotated[Path | None, option("FILE", "Write the orders as .csv or .xlsx.")] = None,
    report: Annotated[Path | None, option("FILE.html", "Also write a buyer's list with pictures.")] = None,
    **shared: Any,
) -> None:
    """Find what to order and to expedite now, for every item in a sales file.

    An item without an answer has an error in its row, and the exit status is then 2.
    If a run that writes a file is interrupted, the same command goes on where it stopped.

    Example: mdp-exp order examples/data/sales.csv --period week --model models/costs.toml
    --stock examples/data/stock.csv
    """
    own = {"history": history, "stock": stock, "in_stock": in_stock, "out": out, "report": report}
    run_orders(shared | own | {"forecast": forecast, "forecast_column": forecast_column, "budget": None})


_own = dict(list(inspect.signature(order).parameters.items())[:-1])
_shared = [one for one in inspect.signature(plan).parameters.values() if one.name not in (*_own, "budget")]
order.__signature__ = inspect.Signature([*_own.values(), *_shared])  # type: ignore[attr-defined]
order.__annotations__ |= {one.name: one.annotation for one in _shared}
