"""Which stations and lines of a survey the user has excluded or kept, and why."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..core.recipe.choices import Choices
from ..core.recipe.source import parse_key, reasons_in, reasons_text, station_key
from .translation import tr

#: The options that hold them.
DECISION_OPTIONS = ("exclude", "keep", "reasons")


class Decision(NamedTuple):
    is_excluded: bool
    reason: str = ""


def state_of(decision: Decision | None) -> str:
    if decision is None:
        return ""
    return tr("excluded") if decision.is_excluded else tr("kept")


class Decisions:
    """They are filed by layer. A key numbers the layers, so each comes with the ids of those that it numbers."""

    def __init__(self) -> None:
        self._by_layer: dict[str, dict[str, Decision]] = {}

    def load(self, choices: Choices, layer_ids: Sequence[str]) -> None:
        self._by_layer = {}
        reasons = reasons_in(choices.reasons)
        for keys, is_excluded in ((choices.kept, False), (choices.excluded, True)):
            for key in keys:
                self.decide([key], layer_ids, Decision(is_excluded, reasons.get(key, "")))

    def decide(self, keys: Sequence[str], layer_ids: Sequence[str], decision: Decision | None) -> None:
        """None takes a decision back."""
        for key in keys:
            number, row = parse_key(key)
            if not 0 <= number < len(layer_ids):
                continue
            rows = self._by_layer.setdefault(layer_ids[number], {})
            if decision is None:
                rows.pop(row, None)
            else:
                rows[row] = decision

    def by_key(self, layer_ids: Sequence[str]) -> dict[str, Decision]:
        found = {}
        for number, layer_id in enumerate(layer_ids):
            rows = self._by_layer.get(layer_id, {})
            for row in sorted(rows, key=lambda row: (len(row), row)):
                found[station_key(number, row)] = rows[row]
        return found

    def as_options(self, layer_ids: Sequence[str]) -> dict[str, str]:
        decisions = self.by_key(layer_ids)
        return {
            "exclude": ",".join(key for key, each in decisions.items() if each.is_excluded),
            "keep": ",".join(key for key, each in decisions.items() if not each.is_excluded),
            "reasons": reasons_text({key: each.reason for key, each in decisions.items()}),
        }
