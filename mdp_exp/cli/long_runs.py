"""What the verbs for a whole catalogue share: their outputs, their progress and their interruption."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from mdp_exp.errors import ModelError
from mdp_exp.files import check_output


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
