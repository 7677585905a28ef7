"""The flags in a note, as the dock's own words and buttons.

The core names an option as '(--flag)', and the value that would mend a fault as '(--flag value)'.
"""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from ..core.base.errors import GravigridError, without_flags
from ..core.recipe.choices import OPTIONS
from ..core.recipe.option import Option
from ..core.recipe.source import NO_LINES, SOURCE_OPTIONS
from .decisions import DECISION_OPTIONS
from .translation import tr

_IN_THE_DOCK = {
    each.flag: each
    for each in (*OPTIONS.values(), *SOURCE_OPTIONS.values())
    if each.step != "table" and each.name not in DECISION_OPTIONS
}
# More buttons do not fit beside one another.
_MOST_REMEDIES = 3


class Remedy(NamedTuple):
    option: Option
    #: Whether it sets the option to `value`. If not, it shows where the option is.
    sets: bool
    value: Any = None

    @property
    def label(self) -> str:
        name = tr(self.option.label)
        if not self.sets:
            return f"{name}…"
        if self.option.kind == "flag" and self.value:
            return name
        if (self.option.name, self.value) == ("line", NO_LINES):
            return tr("Rows are separate stations")
        if self.value == self.option.default:
            return tr("Clear {option}").format(option=name)
        if self.option.choices and self.option.name == "platform":
            return tr(self.option.choices[self.value])
        return f"{name}: {tr(self.option.choices.get(self.value, str(self.value)))}"


def in_the_docks_words(note: str) -> str:
    def label(match: re.Match[str]) -> str:
        option = _IN_THE_DOCK.get(match[0])
        return f"'{tr(option.label)}'" if option else match[0]

    return re.sub(r"(?<![\w-])--[a-z][a-z-]*", label, without_flags(note))


def remedies_in(note: str) -> list[Remedy]:
    """Those that set a value come first."""
    found: dict[tuple[str, Any], Remedy] = {}
    for named in re.findall(r" \((--[^)]*)\)", note):
        for part in named.split(", "):
            flag, _, value = part.partition(" ")
            if option := _IN_THE_DOCK.get(flag):
                remedy = _remedy(option, value, f"({flag}) has no effect:" in note)
                found[option.name, remedy.value] = remedy
    return sorted(found.values(), key=lambda each: not each.sets)[:_MOST_REMEDIES]


def _remedy(option: Option, value: str, has_no_effect: bool) -> Remedy:
    if has_no_effect:
        return Remedy(option, True, option.default)
    if option.kind == "flag":
        return Remedy(option, not value, True)
    try:
        return Remedy(option, True, option.checked(value)) if value else Remedy(option, False)
    except GravigridError:
        return Remedy(option, False)
