"""What a run estimated from its stations, in the form in which it is stored."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping
from typing import Any, Callable, NamedTuple

from ..base.addresses import file_name
from ..base.errors import GravigridError
from .choices import OPTIONS, OUTPUT_OPTIONS, Choices
from .covariances import MODEL_LABELS


class Fingerprint(NamedTuple):
    """Digests of the three inputs of a fit. An empty one was not recorded, and is taken to match."""

    stations: str = ""
    files: str = ""
    options: str = ""

    def changes(self, now: Fingerprint) -> list[str]:
        """The names of the inputs that are no longer the same."""
        return [name for name, digest in self._asdict().items() if digest and digest != getattr(now, name)]


class Route(NamedTuple):
    """Whether the topography and a height slope were found worth removing from free-air anomalies."""

    bouguer: bool = False
    slope: bool = False


class SingleModel(NamedTuple):
    """C0 is in the values' unit squared, and CL in km."""

    model: str
    c0: float
    cl: float


class Components(NamedTuple):
    """Of a multiscale covariance: depths in km, and their variances. With a `floor`, in m, it reads heights."""

    depths: tuple[float, ...]
    variances: tuple[float, ...]
    floor: float | None


class Factors(NamedTuple):
    """Of a degree-variance covariance. `depth` is in km; `shift` moves the guessed variances to higher degrees."""

    alpha: float
    beta: float
    depth: float
    shift: float
    #: For the level surface: the share of alpha that is the survey's fault, and the least alpha of the long waves.
    survey_share: float = 0.0
    least_alpha: float = 0.0


class Companion(NamedTuple):
    """A further single model in a mixture. x, y and z are the geocentric direction and size of its stretch."""

    model: str
    c0: float
    cl: float
    x: float
    y: float
    z: float


class Mixture(NamedTuple):
    """What is mixed into a single model from place to place. Only recipes of format 1 have one."""

    companions: tuple[Companion, ...]
    local_slope: bool


class Blunder(NamedTuple):
    """A gross blunder: its index among the stations that are used, and its leave-one-out residual."""

    station: int
    miss: float


class LineNoise(NamedTuple):
    """The filter of a group of lines, and the variances of the parts of their noise in the values' unit squared."""

    #: The wavelength that the filter halves, or 0 for none; and cosine, butterworth or gaussian.
    filter_km: float = 0.0
    shape: str = "gaussian"
    bias: float = 0.0
    #: Over the usual length of a line.
    drift: float = 0.0
    #: Of each observation by itself, and of white noise that has been through the filter.
    white: float = 0.0
    filtered: float = 0.0
    #: Of Gaussian correlations along the line, and their lengths.
    wander: tuple[float, ...] = ()
    wander_km: tuple[float, ...] = ()

    @property
    def total(self) -> float:
        """On average over a line."""
        return self.bias + self.drift / 12 + self.white + self.filtered + sum(self.wander)


class BadStretch(NamedTuple):
    """So many observations from the one with this index on, and the most by which they were found to be off."""

    first: int
    length: int
    miss: float


class Bump(NamedTuple):
    """A bell curve in the noise of a line."""

    #: The index of its middle observation, and its SD along the line in observations.
    middle: int
    width: float
    #: The SD of its height, in the values' unit.
    size: float


class FittedLines(NamedTuple):
    components: Components
    #: For each group of lines.
    noises: tuple[LineNoise, ...]
    #: For each layer, the variance of its points' noise.
    of_points: tuple[float, ...]
    #: A record of where the bumps lie.
    stretches: tuple[BadStretch, ...]
    #: None in a fit of format 3, whose nodes and line errors followed other rules.
    bumps: tuple[Bump, ...] | None = None


class FittedModel(NamedTuple):
    """A run estimates whatever it needs and finds to be None here.

    The trend's coefficients, the surveys' offsets, the local covariance and the calibration are not stored. They
    follow from these values and the stations without a search.
    """

    fingerprint: Fingerprint = Fingerprint()
    #: In kg/m³.
    density: float | None = None
    route: Route | None = None
    terrain_window_km: float | None = None
    #: In the values' unit per m.
    height_slope: float | None = None
    blunders: tuple[Blunder, ...] | None = None
    single: SingleModel | None = None
    components: Components | None = None
    factors: Factors | None = None
    mixture: Mixture | None = None
    #: The standard deviation of each layer's noise, or one for all.
    noise: tuple[float, ...] | None = None
    #: Of the weighted mean.
    exponent: float | None = None
    #: Of the spline through the DEM on which points lie under residual terrain.
    dem_spline_order: int | None = None
    #: In m, of marks whose layer has no heights.
    mark_height: float | None = None
    lines: FittedLines | None = None
    #: What the self-check found wrong with the first map, if this is the safer model that took its place.
    first_faults: tuple[str, ...] | None = None


NOTHING_FITTED = FittedModel()


def options_digest(choices: Choices) -> str:
    """Of the options that a fit depends on. Files count by their names, so that a folder can be moved.

    Only values other than the default enter, so that an option which is added later changes no digest.
    """
    ignored = {*OUTPUT_OPTIONS, "exclude", "reasons", "outlier_sigmas"}
    if choices.dem and choices.region:
        # The DEM is read around the raster too.
        ignored -= {"region", "crs"}
    given = {}
    for name, option in OPTIONS.items():
        value = getattr(choices, name)
        if name not in ignored and value != option.default:
            given[name] = file_name(value) if option.is_file else value
    return hashlib.sha256(json.dumps(given, sort_keys=True).encode()).hexdigest()[:16]


def as_json(value: Any) -> Any:
    """Records become objects, without their fields that are None."""
    if hasattr(value, "_asdict"):
        return {name: as_json(each) for name, each in value._asdict().items() if each is not None}
    if isinstance(value, tuple):
        return [as_json(each) for each in value]
    return value


def checked_model(given: Any) -> FittedModel:
    """From a model, or from the objects and lists of its JSON."""
    fields = record_fields(FittedModel, given)
    for name, value in fields.items():
        try:
            if value is not None:
                fields[name] = _CONVERTERS[name](value)
        except (TypeError, ValueError, KeyError):
            raise GravigridError(f"The fitted model's '{name}' is damaged. Remove it from the file.") from None
    return FittedModel(**fields)


def record_fields(record: Any, given: Any) -> dict[str, Any]:
    """The fields of a record by name, from an object that names them or a list in their order."""
    if isinstance(given, Mapping):
        return dict(given)
    if isinstance(given, str) or len(given) > len(record._fields):
        raise ValueError(f"it is no list of {', '.join(record._fields)}")
    return dict(zip(record._fields, given))


def _finite(value: Any) -> float:
    if not math.isfinite(float(value)):
        raise ValueError
    return float(value)


def _positive(value: Any) -> float:
    if _finite(value) <= 0:
        raise ValueError
    return float(value)


def _model_name(name: Any) -> str:
    if name not in MODEL_LABELS:
        raise ValueError
    return name


def _each(convert: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    return lambda items: tuple(convert(item) for item in items)


def _record(record: Any, other: Callable[[Any], Any], **special: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The converter of a record, from those of its `special` fields and that of all `other` ones."""

    def convert(given: Any) -> Any:
        fields = record_fields(record, given)
        return record(**{name: special.get(name, other)(value) for name, value in fields.items()})

    return convert


def _components(given: Any) -> Components:
    fields = record_fields(Components, given)
    depths = tuple(map(_positive, fields["depths"]))
    variances = tuple(map(_positive, fields["variances"]))
    if not depths or len(depths) != len(variances):
        raise ValueError
    floor = fields.get("floor")
    return Components(depths, variances, None if floor is None else _finite(floor))


_companion = _record(Companion, _finite, model=_model_name, c0=_positive, cl=_positive)
_line_noise = _record(
    LineNoise,
    _positive,
    shape=str,
    filter_km=lambda km: abs(_finite(km)),
    wander=_each(_positive),
    wander_km=_each(_positive),
)
_CONVERTERS: dict[str, Callable[[Any], Any]] = {
    "fingerprint": _record(Fingerprint, str),
    "density": _positive,
    "route": _record(Route, bool),
    "terrain_window_km": _positive,
    "height_slope": _finite,
    "blunders": _each(_record(Blunder, _finite, station=int)),
    "single": _record(SingleModel, _positive, model=_model_name),
    "components": _components,
    "factors": _record(Factors, _finite),
    "mixture": _record(Mixture, bool, companions=_each(_companion)),
    "noise": _each(_finite),
    "exponent": _finite,
    "dem_spline_order": int,
    "mark_height": _finite,
    "first_faults": _each(str),
    "lines": _record(
        FittedLines,
        _each(_positive),
        components=_components,
        noises=_each(_line_noise),
        stretches=_each(_record(BadStretch, int, miss=_finite)),
        bumps=lambda given: None if given is None else _each(_record(Bump, _positive, middle=int))(given),
    ),
}
