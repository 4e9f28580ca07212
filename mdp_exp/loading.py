"""Making a `Model` from a file or a dict."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from mdp_exp.errors import ModelError
from mdp_exp.model import Model
from mdp_exp.model.documents import Document, read_document, with_changes
from mdp_exp.model.example import EXAMPLE
from mdp_exp.model.forecast_files import with_files_read

ModelSource = str | PathLike[str] | Mapping[str, Any] | Model | None


def load(source: ModelSource = None, changes: Mapping[str, Any] | None = None) -> Model:
    """Make a model from a TOML or JSON file, a dict or another model.

    Parameters
    ----------
    source : path, dict or Model, optional
        Left out, the built-in example. A history or forecast that a file names is read from that file's folder.
    changes : dict, optional
        Values by dotted key, as with `--set`. None removes a key.

    Returns
    -------
    Model

    Raises
    ------
    ModelError
        If a file cannot be read, or a key is missing, unknown or out of range.

    Examples
    --------
    >>> model = mdp_exp.load(changes={"overtime.unit": 11, "discount": None})
    >>> model.expedite[0].unit, model.criterion
    (11.0, 'average')
    """
    document = with_changes(_document(source), changes or {})
    if "lower_proof" in document:
        raise ModelError("That is a certificate, not a model. Check it with mdp-exp verify --recheck FILE.")
    demand = document.get("demand")
    folder = Path(source).parent if isinstance(source, str | PathLike) else Path()
    if isinstance(demand, Mapping):
        document["demand"] = demand = with_files_read(demand, folder)
    if isinstance(demand, Mapping) and demand.get("history") is not None:
        from mdp_exp.planning.demand_from_history import demand_from_history

        document["demand"] = demand_from_history(demand, folder)
    return Model(**{str(key): value for key, value in document.items()})


def _document(source: ModelSource) -> Document:
    if source is None:
        return EXAMPLE
    if isinstance(source, Model):
        return source.to_dict()
    if isinstance(source, Mapping):
        return dict(source)
    if isinstance(source, str | PathLike):
        return read_document(source)
    raise ModelError(f"A model is a path to a TOML or JSON file, or a dict, not a {type(source).__name__}.")
