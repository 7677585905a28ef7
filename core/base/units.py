"""Lengths as users type them, and units as files declare them."""

from __future__ import annotations

import math
import re
import unicodedata
from typing import NamedTuple

from .errors import GravigridError

EARTH_RADIUS_KM = 6371.0
EARTH_RADIUS_M = EARTH_RADIUS_KM * 1e3
KM_PER_DEGREE = math.radians(EARTH_RADIUS_KM)
KM_PER_UNIT = {"m": 1e-3, "km": 1.0, "deg": KM_PER_DEGREE, "min": KM_PER_DEGREE / 60}


def split_length(text: str) -> tuple[float, str]:
    """The number and the unit of a length such as '7km' or '0.02 deg'."""
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*(m|km|deg|min)\s*", str(text).lower())
    if not match or not 0 < float(match[1]) < math.inf:
        raise GravigridError(f"'{text}' is not a length. Give a positive number with m, km, deg or min, as in 7km.")
    return float(match[1]), match[2]


def length_km(text: str) -> float:
    """A length in km; an angle counts as its arc on the 6371 km sphere."""
    number, unit = split_length(text)
    return number * KM_PER_UNIT[unit]


def resolved_degree(spacing_km: float) -> float:
    """The spherical-harmonic degree whose half wavelength is this spacing."""
    return 180 * KM_PER_DEGREE / spacing_km


def round_down(number: float) -> float:
    """The largest of 1, 2, 2.5 and 5 times a power of ten that is not above `number`."""
    power = math.floor(math.log10(number))
    return max(float(f"{step}e{power}") for step in (0.5, 1, 2, 2.5, 5) if step * 10.0**power <= number)


class Unit(NamedTuple):
    """`size` is in `base`, the unit that the project works in."""

    label: str
    base: str
    size: float
    #: Matches the ways to write it, in lower case and with spaces for punctuation.
    spelling: str = ""
    #: It was written with a factor that may mean either of two sizes.
    is_ambiguous: bool = False


_METRE = r"m(?:et(?:er|re)s?)?"
_PER_SQUARE_SECOND = rf"{_METRE} ?(?:per ?)?s(?:ec(?:ond)?)?(?: ?s| ?2| ?squared)"
# The first that matches counts, so µm/s² stands before m/s², and that before m.
UNITS = {
    "mgal": Unit("mGal", "mGal", 1.0, r"(?:m|mill?i) ?gals?"),
    "ugal": Unit("µGal", "mGal", 1e-3, r"(?:u|mu|mi[ck]ro) ?gals?"),
    "gu": Unit("gu", "mGal", 0.1, r"g ?u|gravity units?"),
    "um/s2": Unit("µm/s²", "mGal", 0.1, rf"(?:u|mi[ck]ro) ?{_PER_SQUARE_SECOND}"),
    "nm/s2": Unit("nm/s²", "mGal", 1e-4, rf"(?:n|nano) ?{_PER_SQUARE_SECOND}"),
    "m/s2": Unit("m/s²", "mGal", 1e5, _PER_SQUARE_SECOND),
    "gal": Unit("Gal", "mGal", 1e3, r"gals?"),
    "us-ft": Unit("US survey ft", "m", 1200 / 3937, r"(?:us ?)?survey ?f(?:oo|ee)?t|us ?f(?:oo|ee)?t|f(?:oo|ee)?t ?us"),
    "ft": Unit("ft", "m", 0.3048, r"(?:elev|elevation|height|alt|ht|h|z|x|y)?f(?:oo|ee)?t(?:a?msl|asl)?"),
    "m": Unit("m", "m", 1.0, _METRE),
    "dm": Unit("dm", "m", 0.1, rf"(?:d|deci){_METRE}"),
    "cm": Unit("cm", "m", 0.01, rf"(?:c|centi){_METRE}"),
    "mm": Unit("mm", "m", 1e-3, rf"(?:m|milli){_METRE}"),
    "km": Unit("km", "m", 1e3, rf"(?:k|kilo){_METRE}"),
    "deg": Unit("degrees", "deg", 1.0, r"(?:decimal )?deg(?:a|rees?)?(?: (?:e|n|east|north))?"),
}  # fmt: skip


_NUMBER = r"\d*\.?\d+(?:e[-+]?\d+)?"
_FACTOR_BEFORE = re.compile(rf"(?P<operator>[x*] ?|1 ?/ ?)?(?P<number>{_NUMBER})(?: ?[x*](?![a-z]))?")
# A factor after the unit ends it: mGal/100m is a gradient. The 2 of m/s**2 is a power.
_TIMES_OR_OVER = r"(?<!\*)\*(?!\*)|(?<![a-z])x|(?<=gal)x|/"
_FACTOR_AFTER = re.compile(
    rf"(?:(?P<operator>{_TIMES_OR_OVER})[ _(]*| (?=1e-))(?P<number>{_NUMBER})(?![\d.]| ?[ck]?m\b|[a-z])"
)
_FRACTIONS = {"tenth": "0.1 ", "hundredth": "0.01 ", "thousandth": "0.001 "}
# Names in capitals run their words together, as in SCBA267GU. The exceptions are words, or Bouguer cut short.
_GLUED = re.compile(r"(?<=[a-z\d]{2})(?:mgal|(?<!bo)(?<!port)(?<!fr)(?<!centrif)ugal|(?<!bou)(?<!bu)gu|ums2)$")


def declared_unit(text: str) -> Unit | None:
    """The unit that a text is: 'µGal', '[ft]', '0.01 mGal' or 'mGal*10'. Words may follow it, as in 'ft NAVD88'."""
    text = _with_plain_powers(text).strip(" ([{'\"")
    before = _FACTOR_BEFORE.match(text)
    rest = text[before.end() :] if before else text
    after = _FACTOR_AFTER.search(rest)
    words = _words(rest[: after.start()] if after else rest)
    unit = next((each for each in UNITS.values() if re.match(rf"(?:{each.spelling})(?: |$)", words)), None)
    for factor in (before, after):
        if unit and factor and float(factor["number"]) > 0:
            unit = _scaled(unit, factor)
    return unit


def named_unit(name: str) -> Unit | None:
    """The unit within a column's name: 'elevation_ft', 'FaaMicroGal', 'SCBA267GU' or 'Bouguer (µm/s²)'."""
    for bracket in re.finditer(r"[(\[]([^)\]]+)[)\]]*", name):
        unit = declared_unit(bracket[1])
        if unit and not _is_resolution(bracket[1], unit):
            factor = _FACTOR_AFTER.match(_with_plain_powers(name[bracket.end() :]).lstrip())
            return _scaled(unit, factor) if factor and _is_power_of_ten(factor) else unit
    # Resolutions, and patterns of angles such as DDMM.mm.
    name = re.sub(r"\d[ _]?k?m\b(?! ?/? ?s)|dd[ _]?mm[.\w]*", "", name, flags=re.IGNORECASE)
    name = _with_plain_powers(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    step = re.search(r"(?<![a-z\d.])(?:0\.0*1|1e-\d+).*", name)
    if step and (unit := declared_unit(step[0])) and unit.base == "mGal":
        return unit
    factor = _FACTOR_AFTER.search(name, 1)
    if not factor or not _is_power_of_ten(factor):
        return _unit_among(_words(name))
    unit = _unit_among(_words(f"{name[: factor.start()]} {name[factor.end() :]}"))
    return unit and _scaled(unit, factor)


def _is_resolution(text: str, unit: Unit) -> bool:
    """As in 'Geoid (5 km)'. 'Height (0.1 m)' gives a unit."""
    is_fraction = unit.base == "m" and unit.size < 1 and re.match(r" *0?[.,]0*1(?!\d)", text)
    return bool(re.match(r" *[\d.]", text)) and unit.base != "mGal" and not is_fraction


def _unit_among(words: str) -> Unit | None:
    for parted in (words, _GLUED.sub(r" \g<0>", words)):
        for unit in UNITS.values():
            # At the start of a name, one or two letters are seldom a unit.
            if re.search(rf"(?: |^(?=\w{{3}}|ft|. gal))(?:{unit.spelling})(?: |$)", parted):
                return unit
    return None


def _is_power_of_ten(factor: re.Match[str]) -> bool:
    """In a name, x2 may number a column and /2.67 give a density."""
    return float(factor["number"]) > 0 and math.log10(float(factor["number"])).is_integer()


def _scaled(unit: Unit, factor: re.Match[str]) -> Unit:
    """A bare number before a unit is the size of a step. Any other factor is written both ways round.

    'mGal*10', 'mGal/10' and 'mGal x 10-1' all stand for tenths, since nobody counts in tens of mGal or m. People do
    count in tens of µGal, so there the factor tells nothing.
    """
    number, operator = float(factor["number"]), (factor["operator"] or "").strip()
    step = min(number, 1 / number) if operator else number
    is_ambiguous = operator in ("x", "*") and number > 1 and (unit.size < 1 or not _is_power_of_ten(factor))
    return Unit(f"{step:g} {unit.label}", unit.base, float(f"{unit.size * step:.12g}"), "", is_ambiguous)


def _with_plain_powers(text: str) -> str:
    """In lower case, with 10^-5, 10-5, 10⁻⁵, 10E-5 and E-5 as 1e-5, and with 0,1, 0p1 and 'tenths of' as 0.1."""
    text = re.sub("(?<=10)(?=[⁻⁰¹²³⁴-⁹])", "^", text)
    text = unicodedata.normalize("NFKC", text).lower().replace("−", "-")
    text = re.sub("[×·](?= ?\\d)|(?<=\\d)[×·]", "*", text)
    text = re.sub(r"(?<![\d.])10(?:(?:\^|\*\*)\(?([-+]?\d+)\)?|e?\(?(-\d+)\)?)", r"1e\1\2", text)
    text = re.sub(r"(?<![\d.])0[,p](?=0*1(?!\d))", "0.", re.sub(r"(?<= )e(?=-\d)", "1e", text))
    return re.sub(rf"({'|'.join(_FRACTIONS)})s?[ _-](?:of[ _])?(?:an?[ _])?", lambda word: _FRACTIONS[word[1]], text)


def unit_key(text: str) -> str:
    """The key in `UNITS` for any spelling of a unit; other text as it is."""
    unit = declared_unit(text)
    return next((key for key, each in UNITS.items() if each == unit), text)


def _words(text: str) -> str:
    # In the wrong code page the µ of µGal and µm/s² turns into another sign, and must not be dropped.
    text = re.sub(r"(?:[^\x00-\x7f]|\?)+(?=gal|m ?/? ?s)", " u", text.replace("\xa0", " "), flags=re.IGNORECASE)
    text = re.sub(r"(?<=/s)(?:[^\x00-\x7f]|\?)+", "2", text, flags=re.IGNORECASE)
    text = unicodedata.normalize("NFKC", text.replace("°", " deg ")).lower().replace("μ", " u")
    return " ".join(re.findall(r"[^\W_]+", text))
