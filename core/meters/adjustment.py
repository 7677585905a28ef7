"""From the meters' files to an adjusted network: the steps in their order."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.addresses import file_name
from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.progress import Progress
from ..recipe.adjustment import AdjustmentRecipe
from .blunders import suspects_and_causes, without_blunders
from .files import read_meter_files
from .marks import read_bases, read_positions
from .names import listed, partners
from .network import Adjusted, Network, adjusted
from .occupations import Occupations, occupations_of
from .readings import Readings
from .restarts import are_restarted, named_by_lines
from .survey import Survey, survey_of
from .tides import Tides, as_the_repeats_show, tides_of

# In mGal: the SD of an occupation before any repeat tells it, for a meter that writes its own file and for a book.
# The real networks have 2 to 10 µGal, and Okataina's LaCoste & Romberg 18.
_USUAL_DIGITAL, _USUAL_BOOK = 0.005, 0.02
_SCALES = (0.01, 100.0)


@dataclass(frozen=True)
class Observed:
    """The network, and what it was made of."""

    survey: Survey
    tides: Tides
    occupations: Occupations
    network: Network
    #: For each meter: its name, and the factor that its readings were multiplied by.
    meters: Array
    given_scale: Array
    #: For each occupation: its time in seconds, and why it is excluded, if it is.
    time: Array
    reasons: Array

    @cached_property
    def keys(self) -> list[str]:
        """For each occupation, its file and the line of its first reading."""
        first = self.occupations.first
        return [f"F{file + 1}:{row}" for file, row in zip(first.file.tolist(), first.row.tolist())]


@dataclass(frozen=True)
class Adjustment:
    file_names: list[str]
    observed: Observed
    solution: Adjusted
    #: For each occupation.
    is_suspect: Array
    causes: Array
    #: On what was read and assumed.
    notes: list[str]

    @property
    def scale(self) -> Array:
        """For each meter, the factor that turns its readings into mGal."""
        return self.observed.given_scale / (1 + self.solution.scale_error)


def adjustment_of(recipe: AdjustmentRecipe, progress: Progress) -> Adjustment:
    readings, notes = read_meter_files(
        recipe.files, recipe.entries("dial_table"), recipe.positions_crs, progress.part(0, 0.4)
    )
    names = [file_name(each) for each in recipe.files]
    bases = read_bases(recipe.entries("base"), notes)
    positions = read_positions(recipe.positions, recipe.positions_crs) if recipe.positions else None

    def observed_from(readings: Readings, with_bases: bool = True) -> Observed:
        survey = survey_of(readings, bases if with_bases else [], positions)
        tides = tides_of(readings, survey, names, recipe.utc_offset, recipe.tide != "none")
        return _observed(survey, tides, recipe, names)

    if by_lines := named_by_lines(readings):
        as_named, apart = (observed_from(each, with_bases=False) for each in (readings, by_lines.readings))
        is_repeated = by_lines.is_renamed[as_named.occupations.first_index]
        if are_restarted(adjusted(as_named.network), is_repeated, adjusted(apart.network)):
            readings = by_lines.readings
            notes.append(by_lines.note)

    observed = observed_from(readings)
    solution = without_blunders(observed.network, observed.occupations.first.dial, progress.part(0.4, 0.7))
    may_be_none, is_zone_given = recipe.tide == "auto", recipe.utc_offset is not None
    if tides := as_the_repeats_show(observed.tides, observed.occupations, solution, may_be_none, is_zone_given):
        observed = _observed(observed.survey, tides, recipe, names)
        solution = without_blunders(observed.network, observed.occupations.first.dial, progress.part(0.7, 1))
    is_suspect, causes = suspects_and_causes(solution, observed.occupations.first.dial, observed.survey.names)
    notes += [*observed.survey.notes, *observed.tides.notes, *observed.occupations.notes]
    return Adjustment(names, observed, solution, is_suspect, causes, notes)


def _observed(survey: Survey, tides: Tides, recipe: AdjustmentRecipe, file_names: list[str]) -> Observed:
    readings = tides.readings
    meters, meter = np.unique(readings.meter.astype(str), return_inverse=True)
    scale = _given_scales(recipe.entries("scale"), meters.tolist())
    correction = tides.correction
    gravity = np.where(np.isnan(scale), 1, scale)[meter] * (tides.corrected - correction) + correction
    gravity += survey.gradient[survey.of_reading] * readings.sensor_height

    occupations = occupations_of(readings, gravity, file_names)
    used, first, loop = occupations.given_index, occupations.first_index, occupations.loop
    time = occupations.means(readings.time[used])
    reasons = _reasons(recipe.entries("exclude"), occupations)
    is_used = reasons == ""
    if not is_used.any():
        raise GravigridError("Every occupation is excluded (--exclude).")
    station = survey.of_reading[first]
    bases = survey.base_station, survey.base_gravity, survey.base_sigma
    if not len(survey.base_station):
        bases = np.array([np.bincount(station[is_used]).argmax()]), np.zeros(1), np.zeros(1)
    is_book = np.bincount(meter, readings.is_from_book) > 0
    network = Network(
        station=station,
        loop=loop,
        meter=meter[first],
        reading=occupations.means(gravity[used]),
        hours=(time - (np.bincount(loop, time) / np.bincount(loop))[loop]) / 3600,
        own_variance=occupations.variances_of_means(gravity[used]),
        extra_variance=np.where(is_used, 0, np.inf),
        base_station=bases[0],
        base_gravity=bases[1],
        base_sigma=bases[2],
        usual_sigma=np.where(is_book, _USUAL_BOOK, _USUAL_DIGITAL),
        may_scale=np.isnan(scale),
    )
    return Observed(survey, tides, occupations, network, meters, np.nan_to_num(scale, nan=1.0), time, reasons)


def _given_scales(entries: list[str], meters: list[str]) -> Array:
    """For each meter its factor, or NaN."""
    scale = np.full(len(meters), np.nan)
    for entry in sorted(entries, key=lambda each: "=" in each):
        name, _, text = entry.rpartition("=")
        factor = float(text.replace(",", ".")) if re.fullmatch(r"\s*\d*[.,]?\d+\s*", text) else np.nan
        if not _SCALES[0] < factor < _SCALES[1]:
            raise GravigridError(f"'{entry}' is no scale (--scale). Write it as 1.0002, or as METER=1.0002.")
        which = partners([name], meters)[0] if name else slice(None)
        if name and which == -1:
            raise GravigridError(f"There is no meter {name} to scale (--scale). The meters are {listed(meters)}.")
        scale[which] = factor
    return scale


def _reasons(entries: list[str], occupations: Occupations) -> Array:
    """For each occupation, why it is excluded, or nothing. The key of any of its readings names it."""
    reasons = np.full(len(occupations), "", object)
    readings = occupations.readings
    for entry in entries:
        keys, _, reason = entry.partition("=")
        for key in keys.replace(",", " ").split():
            parts = re.fullmatch(r"[Ff](\d{1,6}):(\d{1,9})", key)
            found = (
                np.flatnonzero((readings.file == int(parts[1]) - 1) & (readings.row == int(parts[2]))) if parts else []
            )
            if not len(found):
                raise GravigridError(f"'{key}' is the key of no occupation (--exclude). See occupations.csv for those.")
            reasons[occupations.of_reading[found[0]]] = reason.strip() or "no reason given"
    return reasons
