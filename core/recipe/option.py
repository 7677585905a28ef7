"""How an option is described, once, for the dock, Processing and the command line."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any

from ..base.errors import GravigridError
from ..base.units import split_length


@dataclass(frozen=True)
class Option:
    """`kind` is choice, choices, number, integer, length, text, flag, column, crs, or a file: raster, vector, file."""

    kind: str
    label: str
    help: str
    step: str = ""
    choices: Mapping[str, str] = field(default_factory=dict)
    #: Other words for some of the choices.
    synonyms: Mapping[str, str] = field(default_factory=dict)
    least: float = -math.inf
    most: float = math.inf
    advanced: bool = True
    #: What leaving the option empty means.
    empty: str = "auto"
    #: Whether a number may be the word auto instead.
    or_auto: bool = False
    #: Whether it may be given several times, as the tiles of a raster are. Each entry is then a line of its text.
    is_repeatable: bool = False
    name: str = ""
    default: Any = None

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def is_file(self) -> bool:
        return self.kind in ("raster", "vector", "file")

    def shown(self) -> Option:
        """The same option, not folded away."""
        return replace(self, advanced=False)

    def checked(self, value: Any) -> Any:
        """The value in its proper type; an empty one gives the default."""
        if value is None or (isinstance(value, str) and not value.strip()):
            return self.default
        try:
            return self._converted(value)
        except GravigridError as error:
            raise GravigridError(f"{self.label} ({self.flag}): {error}") from None

    def _converted(self, value: Any) -> Any:
        if self.or_auto and str(value).strip().lower() == "auto":
            return "auto"
        if self.kind in ("number", "integer"):
            return self._number(value)
        if self.kind == "flag":
            if not isinstance(value, bool):
                raise GravigridError(f"'{value}' is neither true nor false.")
            return value
        if self.kind == "choices":
            items = value if isinstance(value, (list, tuple)) else str(value).split(",")
            return tuple(self._choice(item) for item in items)
        if self.kind == "choice":
            return self._choice(value)
        if self.is_repeatable and isinstance(value, (list, tuple)):
            return "\n".join(str(entry).strip() for entry in value)
        if self.kind == "length":
            split_length(value)
        return str(value).strip()

    def _choice(self, value: Any) -> str:
        key = str(value).strip().lower()
        key = self.synonyms.get(key, key)
        if key not in self.choices:
            raise GravigridError(f"'{value}' is not one of {', '.join(self.choices)}.")
        return key

    def _number(self, value: Any) -> float:
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not math.isfinite(number) or (self.kind == "integer" and not number.is_integer()):
            raise GravigridError(
                f"'{value}' is not a {'whole ' * (self.kind == 'integer')}number{' or auto' * self.or_auto}."
            )
        if number < self.least:
            raise GravigridError(f"{value} is below the least allowed, {self.least:g}.")
        if number > self.most:
            raise GravigridError(f"{value} is above the most allowed, {self.most:g}.")
        return int(number) if self.kind == "integer" else number


def option(default: Any, step: str, kind: str, label: str, help: str, **details: Any) -> Any:
    """A dataclass field that users can set."""
    return field(default=default, metadata={"option": Option(kind, label, help, step, **details)})


def options_of(owner: Any) -> dict[str, Option]:
    """Of a dataclass, or of one of its instances."""
    return dict(_options_of_class(owner if isinstance(owner, type) else type(owner)))


@cache
def _options_of_class(owner: Any) -> dict[str, Option]:
    return {
        each.name: replace(each.metadata["option"], name=each.name, default=each.default)
        for each in fields(owner)
        if "option" in each.metadata
    }


def check_options(instance: Any) -> None:
    for name, described in options_of(instance).items():
        object.__setattr__(instance, name, described.checked(getattr(instance, name)))
