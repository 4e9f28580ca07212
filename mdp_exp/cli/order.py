"""`mdp-exp order`. It has every option of `plan`, so it takes them from there."""

import inspect
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from mdp_exp.cli.common import parse_settings, print_json
from mdp_exp.cli.long_runs import check_outputs, progress_bar, resumable
from mdp_exp.cli.plan import plan
from mdp_exp.errors import ModelError


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, readable=False, show_default=False)


def order(
    history: Annotated[
        Path, typer.Argument(metavar="HISTORY", help="Sales as CSV, TSV, xlsx or xls, in any layout.", readable=False)
    ],
    stock: Annotated[
        list[Path] | None, _option("FILE", "on_hand and due_1, due_2, …; or orders with due dates. May be repeated.")
    ] = None,
    in_stock: Annotated[Path | None, _option("FILE", "Laid out as the history: could the item be sold then?")] = None,
    forecast: Annotated[Path | None, _option("FILE", "Your own forecast by item and period, in place of ours.")] = None,
    forecast_column: Annotated[str | None, _option("COLUMN", "Which of several models in that file to use.")] = None,
    out: Annotated[Path | None, _option("FILE", "Write the orders as .csv or .xlsx.")] = None,
    report: Annotated[Path | None, _option("FILE.html", "Also write a buyer's list with pictures.")] = None,
    **shared: Any,
) -> None:
    """Find what to order and to expedite now, for every item in a sales file.

    An item without an answer has an error in its row, and the exit status is then 2.
    If a run that writes a file is interrupted, the same command goes on where it stopped.

    Example: mdp-exp order examples/data/sales.csv --model models/costs.toml --stock examples/data/stock.csv
    """
    from mdp_exp.planning.ordering.catalogue import make_orders
    from mdp_exp.planning.ordering.orders import FORMAT
    from mdp_exp.planning.ordering.situation import read_situation
    from mdp_exp.tables import write_table

    journal = shared["journal"]
    if journal is None and (first := out or report) is not None:
        journal = Path(f"{first}.journal")
    check_outputs(out, report, journal, [history, shared["model"], shared["items"], in_stock, forecast, *(stock or ())])
    given = shared | {"history": history, "stock": stock, "in_stock": in_stock, "forecast": forecast}
    given |= {"forecast_column": forecast_column, "changes": parse_settings(shared["settings"]), "budget": None}
    with resumable(journal):
        situation = read_situation(given)
        print(situation.describe(), file=sys.stderr)
        with progress_bar() as progress:
            # The journal is kept until the files are safely written.
            running = {"executor": None, "journal": journal, "keep_journal": True, "progress": progress}
            result = make_orders(situation, given | running)
        if out is not None:
            write_table(result.to_frame().assign(format=FORMAT), out)
        if report is not None:
            from mdp_exp.report.order_page import write_order_report

            write_order_report(result, report)
    if journal is not None:
        journal.unlink(missing_ok=True)
    if shared["as_json"]:
        print_json(result.to_dict())
    else:
        print(result.describe() if out is None else result.describe(most=0))
    for path in filter(None, (out, report)):
        print(f"Wrote {path}.", file=sys.stderr)
    if errors := result.errors():
        raise ModelError("\n  ".join([f"{result.statuses['error']:,} item(s) have no order.", *errors]))


_own = dict(list(inspect.signature(order).parameters.items())[:-1])
_shared = [one for one in inspect.signature(plan).parameters.values() if one.name not in (*_own, "budget")]
order.__signature__ = inspect.Signature([*_own.values(), *_shared])  # type: ignore[attr-defined]
order.__annotations__ |= {one.name: one.annotation for one in _shared}
