"""Blunders of known kinds planted in real surveys, and what the inspector makes of them."""

from typing import NamedTuple

import numpy as np
from gravigrid.core.base.progress import SILENT
from gravigrid.core.jobs.grid import run_into
from gravigrid.core.jobs.inputs import Inputs
from gravigrid.core.recipe.recipe import Recipe
from gravigrid.core.recipe.source import Source
from gravigrid.core.report.inspection import Inspector

from .surveys import DATA, new_mexico, northern_ireland, southern_africa, write_table

#: The cause that the inspector should name. It should name none for the last, which is not one of the ten.
KINDS = {
    "height off by 80 to 300 m": "height",
    "height in feet": "height",
    "height's digits swapped": "height",
    "value's tens digit": "digit",
    "value's digits swapped": "digit",
    "value's decimal point": "digit",
    "value's digit dropped": "digit",
    "value's sign": "sign",
    "position copied": "position",
    "latitude's digit": "position",
    "value off by 10 to 60 mGal": "unknown",
}
# A slip that changes less than this, in mGal or m, is no blunder on a regional survey.
_LEAST_MGAL, _LEAST_M = 10, 80


class Survey(NamedTuple):
    #: lon, lat, value and height, rounded as a field book has them.
    columns: dict
    quantity: str
    options: dict

    @property
    def kinds(self):
        """Observed gravity that has lost a digit, its point or its sign is refused by name when it is read."""
        refused = ("value's decimal point", "value's digit dropped", "value's sign")
        return tuple(kind for kind in KINDS if self.quantity != "gravity" or kind not in refused)


def real_survey(name, with_dem):
    """Each as a user would grid it: Bouguer anomalies, but those of the mountains as free-air ones."""
    if name.startswith("Clear Lake"):
        rows = np.genfromtxt(DATA / "clear-lake" / "gravity.csv", delimiter=",", skip_header=1, usecols=(2, 3, 7, 8, 9))
        lon, lat, observed, free_air, bouguer = rows[np.isfinite(rows).all(axis=1)].T
        is_observed = name.endswith("observed")
        columns = lon, lat, observed if is_observed else free_air, (free_air - bouguer) / 0.1119
        quantity, options = "gravity" if is_observed else "anomaly", {"predict": "bouguer"}
        if with_dem:
            dems = {"dem": str(DATA / "clear-lake" / "dem-3s.tif"), "far_dem": str(DATA / "clear-lake" / "dem-15s.tif")}
            options = {"predict": "complete-bouguer", **dems}
    elif name == "New Mexico":
        columns = new_mexico()
        quantity, options = "anomaly", {"dem": str(DATA / "new-mexico" / "dem.gri")} if with_dem else {}
    elif name == "Southern Africa":
        columns, quantity, options = southern_africa(), "anomaly", {}
    else:
        columns, quantity, options = northern_ireland(), "bouguer", {}
    rounded = {key: each.round(n) for key, each, n in zip(("lon", "lat", "value", "height"), columns, (5, 5, 2, 1))}
    return Survey(rounded, quantity, options)


def planted(columns, seed, kinds):
    """New columns with one blunder of each kind at stations drawn at random, and their rows."""
    random = np.random.default_rng(seed)
    new, rows = {name: each.copy() for name, each in columns.items()}, []
    stations = iter(random.permutation(len(columns["lon"])))
    for kind in kinds:
        change = {}
        while not change:
            row = next(stations)
            change = _blunder(kind, columns, row, random)
        for name, value in change.items():
            new[name][row] = value
        rows.append(row)
    return new, rows


def _blunder(kind, columns, row, random):
    """The cells to change; none if this station does not lend itself to the kind."""
    lat, value, height = (columns[name][row] for name in ("lat", "value", "height"))
    side = random.choice([-1, 1])
    if kind == "position copied":
        other = random.integers(len(columns["lon"]))
        is_other = abs(columns["height"][other] - height) > _LEAST_M
        return {name: columns[name][other] for name in ("lon", "lat")} if is_other else {}
    if kind == "latitude's digit":
        wrong = float(_with_digit(f"{lat:.5f}", -5, random))
        gap = np.hypot(columns["lon"] - columns["lon"][row], columns["lat"] - wrong).min()
        return {"lat": wrong} if wrong != lat and gap < 0.03 else {}
    if kind.startswith("height"):
        wrong = {
            "height off by 80 to 300 m": round(height + side * random.uniform(80, 300), 1),
            "height in feet": round(height / 0.3048, 1),
            "height's digits swapped": _swapped(f"{height:05.1f}", -5),
        }[kind]
        return {"height": wrong} if abs(wrong - height) >= _LEAST_M and wrong > 0 else {}
    text = f"{abs(value):05.2f}"
    wrong = {
        "value's tens digit": np.sign(value) * float(_with_digit(text, -5, random)),
        "value's digits swapped": np.sign(value) * _swapped(text, -5),
        "value's decimal point": round(value * 10.0**side, 3),
        "value's digit dropped": np.sign(value) * float(text[:-5] + text[-4:]),
        "value's sign": -value,
        "value off by 10 to 60 mGal": round(value + side * random.uniform(10, 60), 2),
    }[kind]
    return {"value": wrong} if round(abs(wrong - value), 2) >= _LEAST_MGAL else {}


def _with_digit(text, place, random):
    return f"{text[:place]}{random.integers(10)}{text[place + 1 :]}"


def _swapped(text, place):
    return float(text[:place] + text[place + 1] + text[place] + text[place + 2 :])


def reviewed(folder, columns, quantity="anomaly", **options):
    """The review of a run without rasters."""
    source = Source(write_table(folder / "survey.csv", **columns), "value", quantity, "height", line="none")
    return run_into(Inputs(Recipe(sources=(source,), **options)), folder / "run", True, SILENT, with_grid=False).review


def ten_highest(survey):
    return np.argsort(-survey.columns["height"])[:10]


def causes_at(review, rows):
    """`rows` count those of the file. One that the run skipped has the cause 'skipped'."""
    inspector, found = Inspector(review), {key: index for index, key in enumerate(review.stations["key"])}
    keys = [f"L1:{row + 2}" for row in rows]
    return [inspector.inspect(found[key]).cause if key in found else "skipped" for key in keys]
