"""The built-in geoid, between heights above the ellipsoid and above sea level."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..formats.model_cache import load_model
from ..recipe.gravity_models import BUILT_IN_MODELS
from .synthesis import synthesise

MODEL = "EGM2008"
# NGA's term of degree 0, which takes the model's geoid to the WGS 84 ellipsoid.
_DEGREE_ZERO_M = -0.41
# No peak is higher, so a height beyond is a blunder, and is not to stop the run here.
_HIGHEST_M = 9000.0


def geoid_heights(lon: Array, lat: Array, height: Array, model: str = MODEL) -> Array:
    """In m above the ellipsoid. `height` is that of the ground in m; 100 m of it make a few cm."""
    ground = np.clip(np.nan_to_num(height), 0, _HIGHEST_M)
    return synthesise(load_model(model), lon, lat, ground, "geoid", 2, BUILT_IN_MODELS[model]) + _DEGREE_ZERO_M
