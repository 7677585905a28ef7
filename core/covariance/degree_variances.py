"""The degree variances of what a gravity model leaves: its errors up to the removed degree, and a guess above."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..base.earth import GM, MGAL
from ..base.errors import GravigridError
from ..base.units import EARTH_RADIUS_KM, EARTH_RADIUS_M
from ..formats.model_cache import load_model
from ..formats.model_reader import read_error_variances
from ..recipe.fitted import Factors
from ..recipe.plan import SpectrumPlan

# Endless sums stop here: under a Bjerhammar sphere at the least depth, what follows is below 1e-4 of the variance.
_LAST_DEGREE = 60_000
LEAST_DEPTH_KM = 0.5
_TSCHERNING_RAPP_A = 425.28  # mGal², their global value; beta scales it
# The degrees that make up nearly all of a model's error in height.
_LONG_WAVES = 360
# In mGal² per degree, a third of a mGal in all: what a survey's ties and reductions leave at the satellites' degrees.
_TIES, _TIES_DEGREE = 1e-3, 120


@dataclass(frozen=True)
class DegreeVariances:
    """Of the disturbing potential in m⁴/s⁴, by degree from 0. `guess` is endless if it is a rule, not a model's."""

    removed: int
    #: The last degree of the gravity model itself.
    model_degree: int
    errors: Array
    guess: Array
    endless: bool
    #: Degrees above `removed` that the model took off too.
    high_band: tuple[int, int] = (0, -1)
    notes: tuple[str, ...] = ()

    @property
    def sharp_degree(self) -> int:
        return max(self.removed if self.endless else len(self.guess), self.high_band[1])

    def parts(self, depth: float, shift: float) -> tuple[Array, Array]:
        """What alpha and beta multiply."""
        degrees = np.arange(len(self.guess))
        taken = (degrees <= self.removed) | ((degrees >= self.high_band[0]) & (degrees <= self.high_band[1]))
        errors = np.zeros(len(degrees))
        errors[2 : len(self.errors)] = self.errors[2 : len(degrees)]
        shifted = self.guess[np.clip(degrees - int(shift), 3, len(degrees) - 1)]
        # A model's own spectrum is not rescaled at the removed degree, so that beta stays comparable with 1.
        beyond = degrees + 1 if self.endless else np.maximum(degrees - self.removed, 0)
        return errors * taken, shifted * ~taken * (1 - depth / EARTH_RADIUS_KM) ** (2 * beyond)

    def scaled(self, factors: Factors, lowest_km: float) -> Array:
        """Those of the residual gravity."""
        errors, signal = self.parts(factors.depth, factors.shift)
        needed = self.sharp_degree + int(9 * EARTH_RADIUS_KM / max(factors.depth + lowest_km, 0.1))
        return (self._alpha(factors) * errors + factors.beta * signal)[: needed if self.endless else None]

    def shared_and_not(self, factors: Factors, lowest_km: float) -> tuple[Array, Array, Array]:
        """Those that gravity and the level surface share, those of gravity alone, and those of the level surface alone.

        The second are the survey's own systematic errors. The third are errors that model and survey have in common,
        being made from the same gravity: no residual shows them, so a fitted alpha leaves them out.
        """
        scaled, errors = self.scaled(factors, lowest_km), self.parts(factors.depth, factors.shift)[0]
        n = np.arange(len(scaled))
        bias = (factors.survey_share * self._alpha(factors) * errors)[n]
        ties = _TIES * np.exp(-((n / _TIES_DEGREE) ** 2)) * (MGAL * EARTH_RADIUS_M / np.maximum(n - 1, 1)) ** 2
        # Of what is put down to the survey, some may be the model's after all.
        common = factors.least_alpha * max(factors.survey_share * factors.alpha, 1) * errors * self._long_waves
        return scaled - bias, bias + ties * (n > 1) * bool(factors.least_alpha), common[n]

    def _alpha(self, factors: Factors) -> Array:
        """By degree. The fit spans one wavelength of the removed degree, so it sees little of the long waves."""
        return factors.alpha + max(factors.least_alpha - factors.alpha, 0) * self._long_waves

    @property
    def _long_waves(self) -> Array:
        return np.exp(-((np.arange(len(self.guess)) / _LONG_WAVES) ** 4))

    def candidates(self, plan: SpectrumPlan, lowest_km: float, is_level: bool = False) -> list[tuple[float, float]]:
        """The depths and shifts to try."""
        shallowest = LEAST_DEPTH_KM - lowest_km
        depths = (shallowest * np.geomspace(1, 80, 20) if self.endless else np.linspace(-20, 20, 17)).tolist()
        if self.endless and is_level:
            # A deeper sphere would leave one narrow band above the model, which rings for hundreds of km.
            depths = [each for each in depths if each <= max(2.2 * EARTH_RADIUS_KM / self.removed, shallowest)]
        if plan.depth_km:
            depths = [plan.depth_km]
            if self.endless and depths[0] < shallowest:
                raise GravigridError(f"The Bjerhammar depth must be at least {shallowest:.2f} km for these stations.")
        shares = (0,) if plan.rule == "tscherning-rapp" else (0, -0.1, 0.1, -0.25, 0.25, -0.5, 0.5)
        return [(depth, round(share * self.removed)) for share in shares for depth in depths]


def degree_variances(plan: SpectrumPlan) -> DegreeVariances:
    model = load_model(plan.model, degree=plan.high_band[1] if plan.high_band else plan.degree)
    signal, errors = model.degree_variances()
    notes = []
    if plan.error_variances:
        errors = read_error_variances(plan.error_variances)
        if len(errors) <= plan.degree:
            raise GravigridError(f"{plan.error_variances} ends at degree {len(errors) - 1}, below {plan.degree}.")
    elif not errors.any():
        notes.append(f"{model.name} has no sigmas, so its errors are left out. Give an .edg file to include them.")
    n = np.maximum(np.arange(_LAST_DEGREE + 1.0), 3)
    own = plan.rule == "spectrum" and model.max_degree > plan.degree
    if own:
        guess = signal
    elif plan.rule == "tscherning-rapp":
        third = n + plan.tscherning_rapp_b if plan.tscherning_rapp_b else plan.degree + 24
        guess = _TSCHERNING_RAPP_A * (MGAL * EARTH_RADIUS_M) ** 2 / ((n - 1) * (n - 2) * third)
    else:
        guess = (GM / EARTH_RADIUS_M) ** 2 * 1e-10 * (2 * n + 1) / n**4
        if plan.rule == "spectrum":
            notes.append(f"{model.name} has no degrees above {plan.degree}, so Kaula's rule stands in for them.")
    return DegreeVariances(
        plan.degree, model.max_degree, errors, guess, not own, plan.high_band or (0, -1), tuple(notes)
    )
