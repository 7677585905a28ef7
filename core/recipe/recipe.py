"""The recipe as users hold it: their choices, with the fitted model of an earlier run if there was one.

Programs read tuned values from a recipe's options, as in `field.recipe.noise`. So a finished run writes them there, and
notes in `filled` what the user had chosen instead. `separated` undoes that at the start of the next run, and nothing
past it sees a `Recipe`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from ..base.errors import GravigridError
from ..base.units import length_km
from .choices import OPTIONS, Choices
from .covariances import MODEL_LABELS
from .fitted import NOTHING_FITTED, FittedModel, Route, checked_model, record_fields


class Filled(NamedTuple):
    """An option that the user left at `chosen`, and for which a run `found` a value."""

    option: str
    chosen: Any
    found: Any


@dataclass(frozen=True)
class Recipe(Choices):
    """The sources and options of a run. One that a run returned or saved repeats that run without tuning."""

    fitted: FittedModel = NOTHING_FITTED
    filled: tuple[Filled, ...] = ()

    # Earlier releases took and gave the fitted model under these names. They are views of `fitted`, and are not saved.
    rungs: Any = ()
    factors: Any = ()
    layer_noise: Any = ()
    companions: Any = ()
    local_slope: bool = False
    mean_height: bool = False
    linear_heights: bool = False
    mixing: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "fitted", checked_model(self.fitted))
        object.__setattr__(self, "filled", tuple(_checked_filled(each) for each in self.filled))
        shown = _released_view(self.fitted)
        given = {name: getattr(self, name) for name in RELEASED_FIELDS if _is_given(getattr(self, name))}
        if any(not isinstance(value, (tuple, bool)) or value != shown[name] for name, value in given.items()):
            self._take_released(shown | given)
        for name, value in _released_view(self.fitted).items():
            object.__setattr__(self, name, value)

    def _take_released(self, given: Mapping[str, Any]) -> None:
        model: dict[str, Any] = {}
        left_open: dict[str, Any] = {}
        if len(given["rungs"]) and self.noise is not None:
            model.update(components=given["rungs"], noise=[self.noise], route=Route())
            left_open.update(c0=None, cl="")
        if len(given["factors"]):
            model["factors"] = given["factors"]
            if len(given["factors"]) < 6 or not given["factors"][5]:
                # Factors without a least alpha were fitted to marks at 0 m.
                model["mark_height"] = 0.0
        if len(given["layer_noise"]):
            model["noise"] = given["layer_noise"]
        if given["linear_heights"]:
            model["dem_spline_order"] = 1
        # Format 1 marked a chosen height as the mean too. Where a gravity model is evaluated at it, it stays.
        if given["mean_height"] and (self.is_multiscale or self.dem or not self.last_degree):
            left_open["grid_height"] = None
        is_single = self.covariance in MODEL_LABELS and self.c0 and self.cl and self.noise is not None
        has_slope = given["local_slope"] and self.height_slope not in ("none", "auto")
        if (given["mixing"] or len(given["companions"])) and is_single and self.adapt == "on":
            model.update(single=(self.covariance, self.c0, length_km(self.cl)), noise=[self.noise])
            model["mixture"] = given["companions"], has_slope
            left_open["adapt"] = "auto"
        elif has_slope:
            model["height_slope"] = self.height_slope
            left_open["height_slope"] = "auto"
        filled = {each.option: each for each in self.filled}
        filled |= {name: Filled(name, chosen, getattr(self, name)) for name, chosen in left_open.items()}
        object.__setattr__(self, "fitted", checked_model(model))
        object.__setattr__(self, "filled", tuple(filled.values()))


_CHOICES = [each.name for each in fields(Choices)]
RELEASED_FIELDS = [each.name for each in fields(Recipe) if each.name not in (*_CHOICES, "fitted", "filled")]


def _is_given(value: Any) -> bool:
    return bool(len(value)) if hasattr(value, "__len__") else bool(value)


def _released_view(model: FittedModel) -> dict[str, Any]:
    mixture = model.mixture
    return {
        "rungs": model.components or (),
        "factors": model.factors or (),
        "layer_noise": (model.noise or ()) if not (model.single or model.components) else (),
        "companions": mixture.companions if mixture else (),
        "local_slope": mixture.local_slope if mixture else model.height_slope is not None,
        "mean_height": False,
        "linear_heights": model.dem_spline_order == 1,
        "mixing": mixture is not None,
    }


def _checked_filled(given: Any) -> Filled:
    entry = record_fields(Filled, given)
    option = OPTIONS.get(entry.get("option", ""))
    if option is None:
        raise GravigridError("The recipe's 'filled' names no option. Remove it from the file.")
    return Filled(option.name, option.checked(entry.get("chosen")), option.checked(entry.get("found")))


def separated(recipe: Recipe) -> tuple[Choices, FittedModel]:
    """What the user chose, and what was fitted. An option that was edited since it was filled in is a choice."""
    chosen = {name: getattr(recipe, name) for name in _CHOICES}
    for each in recipe.filled:
        if chosen[each.option] == each.found:
            chosen[each.option] = each.chosen
    return Choices(**chosen), recipe.fitted


def joined(choices: Choices, model: FittedModel = NOTHING_FITTED, found: Mapping[str, Any] | None = None) -> Recipe:
    """The way back from `separated`. `found` has values for options, by name."""
    settings = {name: getattr(choices, name) for name in _CHOICES}
    filled = []
    for name, value in (found or {}).items():
        if OPTIONS[name].checked(value) != settings[name]:
            filled.append(Filled(name, settings[name], value))
            settings[name] = value
    return Recipe(**settings, fitted=model, filled=tuple(filled))
