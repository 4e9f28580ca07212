"""The user's own forecast: means with deviations or quantiles, or the table that statsforecast writes."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from mdp_exp.arrays import Floats
from mdp_exp.errors import ModelError, did_you_mean
from mdp_exp.planning.history import History
from mdp_exp.planning.history.findings import listed
from mdp_exp.planning.history.time_labels import is_period
from mdp_exp.planning.ordering.calendar import label_of, periods_of
from mdp_exp.planning.ordering.keyed import Format, Keyed, read_keyed, spellings, with_numbers
from mdp_exp.tables import Record
from mdp_exp.tables.grid import fold, quote

if TYPE_CHECKING:
    from mdp_exp.planning.ordering.keyed import Source

_ALIASES = spellings(
    {
        "period": "date, ds, week, month, day, quarter, time, datum, horizon, step",
        "mean": "forecast, yhat, mean demand, expected, demand, quantity, qty, prognose",
        "sd": "std, stdev, std dev, deviation, standard deviation, sigma, forecast sd, rmse",
    }
)
_INTERVAL = re.compile(r"(?:(.+)[-_ ])?(lo|hi)[-_ ](\d\d?(?:\.\d+)?)", re.IGNORECASE)
_QUANTILE = re.compile(
    r"(?:(?:q|p|quantile)[-_ ]?)?(0?[.,]\d+)|(?:q|p|quantile)[-_ ]?(\d\d?(?:\.\d+)?)%?|(\d\d?(?:\.\d+)?) ?%",
    re.IGNORECASE,
)
_NOT_A_MODEL = ("index", "unnamed0", "cutoff", "y")
_LENGTHS = ("day", "week", "month", "quarter", "year")
_LARGEST = 1e12


@dataclass
class Given:
    """By period, the mean and the variance. The variance is NaN where the table has none."""

    moments: dict[int, tuple[float, float]] = field(default_factory=dict)
    error: str | None = None

    def over(self, means: Floats, variances: Floats) -> tuple[Floats, Floats, list[str]]:
        """Laid over our own forecast, which fills the gaps. The last period given goes on."""
        last, notes = min(max(self.moments), len(means) - 1), []
        ours = np.divide(variances, means, out=np.ones(len(means)), where=means > 0)
        found = np.array([self.moments.get(period, (means[period], variances[period])) for period in range(last + 1)])
        found = found[np.minimum(np.arange(len(means)), last)]
        if gaps := sum(period not in self.moments for period in range(last + 1)):
            notes.append(f"your forecast skips {gaps:,} period(s), for which ours was used")
        if (lacking := np.isnan(found[:, 1])).any():
            found[lacking, 1] = (found[:, 0] * ours)[lacking]
            notes.append("your forecast has no spread, so that of ours was used")
        return found[:, 0], found[:, 1], notes


def read_forecast(source: "Source", history: History, form: Format, column: str | None) -> dict[str, Given]:
    """By item, with those that the history lacks. A bad cell becomes its item's error."""
    table = read_keyed(source, history, _ALIASES, form)
    if "period" not in table.columns:
        table = _by_period(table)
    mean, quantiles = _columns(table, column)
    table = with_numbers(table, [*filter(None, [mean]), "sd", *quantiles], form)
    labels = [row.text("period") for rows in table.rows.values() for row in rows if row.text("period")]
    if not labels:
        raise ModelError(f"{table.name} has no rows under its header.")
    periods, unit = periods_of(labels, history, table.name, form.date_order)
    steps = np.diff(sorted(set(periods.values())))
    is_longer = unit in _LENGTHS and _LENGTHS.index(unit) > _LENGTHS.index(history.period or "year")
    if is_longer or (len(steps) and steps.min() > 1):
        raise ModelError(
            f"{table.name} has longer periods than the history. Give a forecast by {history.period or 'period'}."
        )
    if max(periods.values(), default=-1) < 0:
        raise ModelError(f"{table.name} has no period from {label_of(history, 0)} on, which follows the history.")
    found = {}
    for name, rows in table.rows.items():
        try:
            found[name] = Given(_moments(rows, periods, mean, quantiles))
        except ModelError as error:
            found[name] = Given(error=str(error))
    return {name: given for name, given in found.items() if given.moments or given.error}


def _by_period(table: Keyed) -> Keyed:
    """A column of means for each period, as rows."""
    if not (labels := [column for column in table.columns if is_period(column) or column.isdecimal()]):
        raise ModelError(f"{table.name} needs a column headed 'period' or 'date'. It has: {listed(table.columns)}.")
    rows = {
        name: [
            Record(row.row, row.where, {"period": label, "mean": row.cells[label]}, None)
            for row in rows
            for label in labels
            if label in row.cells
        ]
        for name, rows in table.rows.items()
    }
    return Keyed(table.name, ("period", "mean"), rows)


def _columns(table: Keyed, chosen: str | None) -> tuple[str | None, dict[str, float]]:
    """The column of means, and the probability below each column of quantiles."""
    intervals = {column: found for column in table.columns if (found := _INTERVAL.fullmatch(column))}
    quantiles = {"median": 0.5} if "median" in table.columns else {}
    for column in table.columns:
        if found := _QUANTILE.fullmatch(column):
            quantiles[column] = float(found[1].replace(",", ".")) if found[1] else float(found[2] or found[3]) / 100
    others = [name for name in table.columns if name not in (*intervals, *quantiles, "period", "sd")]
    others = [name for name in others if fold(name) not in _NOT_A_MODEL]
    if chosen is not None and chosen not in others:
        raise ModelError(f"--forecast-column: {table.name} has no column {chosen!r}. {did_you_mean(chosen, others)}")
    models = (
        ["mean"] if "mean" in others else [name for name in others if name in {one[1] for one in intervals.values()}]
    )
    models = [chosen] if chosen else models or ([] if len(quantiles) > 1 else others)
    if len(models) > 1:
        raise ModelError(f"{table.name} has several forecasts: {listed(models)}. Name one with --forecast-column.")
    if not models and len(quantiles) < 2:
        raise ModelError(f"{table.name} needs a column headed 'mean', or quantiles such as q50 and q90.")
    mean = models[0] if models else None
    for column, found in intervals.items():
        if found[1] is None or _ALIASES.get(found[1].lower(), found[1]) == mean:
            quantiles[column] = 0.5 + float(found[3]) / (200 if found[2].lower() == "hi" else -200)
    return mean, {column: chance for column, chance in quantiles.items() if 0 < chance < 1}


def _moments(
    rows: list[Record], periods: dict[str, int], mean_column: str | None, quantiles: dict[str, float]
) -> dict[int, tuple[float, float]]:
    """Rows for parts of a period add up, as if independent."""
    found: dict[int, tuple[float, float]] = {}
    seen = set()
    for row in rows:
        if (label := row.text("period")) not in periods:
            raise ModelError(f"{row.where}: {quote(label)} is not a date or period like the others.")
        if label in seen:
            raise ModelError(f"{row.where}: the item has a second forecast for {quote(label)}. Keep one.")
        seen.add(label)
        mean, sd = (row.number(column) if column else None for column in (mean_column, "sd"))
        points = sorted(
            (chance, value) for name, chance in quantiles.items() if (value := row.number(name)) is not None
        )
        if any(later < earlier for (_, earlier), (_, later) in pairwise(points)):
            raise ModelError(f"{row.where}: a higher quantile is below a lower one.")
        if sd is None or mean is None:
            mean, fitted = _fit_normal(mean, points)
            sd = fitted if sd is None else sd
        if mean is None or periods[label] < 0:
            continue
        if (sd or 0) < 0 or max(abs(mean), sd or 0) > _LARGEST:
            raise ModelError(f"{row.where}: the mean and the deviation must be from 0 to {_LARGEST:g}.")
        before = found.get(periods[label], (0.0, 0.0))
        found[periods[label]] = before[0] + max(mean, 0), before[1] + (np.nan if sd is None else sd**2)
    return found


def _fit_normal(mean: float | None, points: list[tuple[float, float]]) -> tuple[float | None, float | None]:
    """The deviation comes from the upper quantiles, which decide the stock, and which no one has cut off at 0."""
    scores, values = np.array([(NormalDist().inv_cdf(chance), value) for chance, value in points]).reshape(-1, 2).T
    if mean is None and len(set(scores)) > 1:
        mean = float(np.polyfit(scores, values, 1)[1])
    used = scores > 0 if (scores > 0).any() else scores < 0
    if mean is None or not used.any():
        return mean, None
    return mean, max(float(scores[used] @ (values[used] - mean) / (scores[used] @ scores[used])), 0.0)
