"""Arguments and output that the verbs share."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mdp_exp.errors import ModelError

if TYPE_CHECKING:
    from mdp_exp.model import Model

ModelArgument = Annotated[
    Path | None,
    typer.Argument(
        metavar="[MODEL]", help="A TOML or JSON model file. Left out: the built-in example.", readable=False
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a value of the model, as in --set regular.fixed=100 or --set overtime.unit=11. "
        "The value none removes a key. May be repeated.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    from mdp_exp.model.documents import parse_value

    changes = {}
    for setting in settings or ():
        key, equals, value = setting.partition("=")
        if not equals or not key.strip():
            raise ModelError(f"--set {setting} must have the form KEY=VALUE, as in --set regular.fixed=100.")
        changes[key.strip()] = parse_value(value)
    return changes


def load_model(path: Path | None, settings: list[str] | None) -> "Model":
    from mdp_exp.loading import load

    return load(path, parse_settings(settings))


def model_files(path: Path | None, settings: list[str] | None) -> list[Path | None]:
    """The model's file and any history or forecast that it names, which no output may replace."""
    from mdp_exp.model.documents import read_document, with_changes

    document = read_document(path) if path is not None and path.is_file() else {}  # a pipe can be read only once
    own = {key: value for key, value in parse_settings(settings).items() if key.partition(".")[0] == "demand"}
    demand = with_changes(document, own).get("demand")
    named = [demand.get(key) for key in ("history", "forecast", "season")] if isinstance(demand, dict) else []
    return [path, *(Path(path or "").parent / name for name in named if isinstance(name, str))]


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """Shows progress on standard error, once the work has taken a moment or is forecast to."""
    is_terminal, due, is_shown = sys.stderr.isatty(), time.monotonic() + 2, False

    def show(text: str) -> None:
        nonlocal due, is_shown
        forecast = getattr(text, "seconds", None)
        is_long = forecast is not None and forecast > 2
        if is_long or (forecast is None and time.monotonic() >= due):
            due, is_shown = time.monotonic() + (0.2 if is_terminal else 5), is_terminal and not is_long
            print(f"\r\x1b[K{text}" if is_terminal else text, end="" if is_shown else "\n", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if is_shown:
            print("\r\x1b[K", end="", file=sys.stderr)
