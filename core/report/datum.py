"""What a user of a geoid must know of it: its tide system, its zero level, and how it fits the marks."""

from __future__ import annotations

from ..base import earth
from ..base.units import EARTH_RADIUS_M
from ..recipe.quantities import QUANTITIES
from ..reference.synthesis import ModelBand
from ..solution.marks import MarksFit
from ..solution.solution import Solution

# In m²/s²: GRS80's normal potential, less the conventional W0 of the International Height Reference System.
_U0_LESS_W0 = 62_636_860.850 - 62_636_853.4


def datum_sentences(solution: Solution, fits: list[MarksFit]) -> list[str]:
    if not QUANTITIES[solution.plan.result].is_height:
        return []
    stations, sentences = solution.stations, []
    models = [each.model for each in solution.fit.removal.references if isinstance(each, ModelBand)]
    if models:
        model, gravity = models[0], float(earth.normal_gravity(stations.lat).mean()) * earth.MGAL
        of_mass = (model.gm - earth.GM) / EARTH_RADIUS_M / gravity
        sentences.append(
            f"The tide system is {model.name}'s, {model.tide_system.replace('_', '-')}. The zero-degree term is left "
            f"out: on GRS80 it is {of_mass:+.3f} m for the model's GM, or {of_mass + _U0_LESS_W0 / gravity:+.3f} m "
            "with the W0 of the International Height Reference System."
        )
    if stations.marked("is_height").any():
        sentences.append("The result is fitted to the marks, and takes its zero level and tide system from them.")
    else:
        sentences.append("Without GNSS/levelling marks, the result is offset from any height datum by a constant.")
    for each in fits:
        spread = "" if each.sd is None else f", with an SD of {each.sd:.3f} m"
        if each.sd_after_surface is not None:
            spread += f"; after a four-parameter surface the SD is {each.sd_after_surface:.3f} m"
        sentences.append(
            f"The {each.marks:,} marks of {each.layer} lie {each.mean:+.3f} m from the solution without them{spread}."
        )
    return sentences
