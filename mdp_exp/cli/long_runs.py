"""What the verbs for a whole catalogue share: their outputs, their progress and their interruption."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from mdp_exp.cli.common import parse_settings, print_json
from mdp_exp.errors import ModelError
from mdp_exp.files import check_output


def option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, readable=False, show_default=False)


def run_orders(given: dict[str, Any], levels_only: bool = False) -> None:
    """`order`, or `plan --forecast`. `given` has the options by name."""
    from mdp_exp.planning.ordering.catalogue import make_orders
    from mdp_exp.planning.ordering.orders import FORMAT
    from mdp_exp.planning.ordering.situation import read_situation
    from mdp_exp.tables import write_table

    out, report, journal = given["out"], given["report"], given["journal"]
    if journal is None and (first := out or report) is not None:
        journal = Path(f"{first}.journal")
    inputs = [given.get(name) for name in ("history", "model", "items", "in_stock", "forecast")]
    check_outputs(out, report, journal, [*inputs, *(given.get("stock") or ())])
    given |= {"changes": parse_settings(given["settings"])}
    with resumable(journal):
        situation = read_situation(given, levels_only)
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
    if given["as_json"]:
        print_json(result.to_dict())
    else:
        print(result.describe() if out is None else result.describe(most=0))
    for path in filter(None, (out, report)):
        print(f"Wrote {path}.", file=sys.stderr)
    if errors := result.errors():
        raise ModelError("\n  ".join([f"{result.statuses['error']:,} item(s) have no answer.", *errors]))


def check_outputs(out: Path | None, report: Path | None, journal: Path | None, inputs: list[Path | None]) -> None:
    from mdp_exp.tables import check_table_path

    outputs = [path for path in (out, report, journal) if path is not None]
    for path in outputs:
        check_output(path, inputs)
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise ModelError("--out, --report and --journal must name different files.")
    if out is not None:
        check_table_path(out)
    if report is not None:
        from mdp_exp.report.pages import check_page_path

        check_page_path(report)


@contextmanager
def resumable(journal: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        cure = "With --out and no budget, a run can be resumed." if journal is None else "The same command resumes it."
        print(f"The run was interrupted. {cure}", file=sys.stderr)
        raise typer.Exit(130) from None


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar in a terminal, and elsewhere a line every few seconds."""
    if not sys.stderr.isatty():
        due = time.monotonic() + 2

        def line(done: int, total: int) -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + 5
                print(f"Planned {done:,} of {total:,} items.", file=sys.stderr, flush=True)

        yield line
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Planning", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
