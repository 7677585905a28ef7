"""What a run asks of its covariance, whatever the kind. The kinds are in multiscale.py, single.py and spectral.py."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..base.arrays import Array
from ..base.geometry import Points
from ..base.progress import Progress
from ..covariance.local import Variation
from ..covariance.models import Covariance, Kernel
from ..covariance.multiscale import Apparent, Multiscale
from ..predict.base import Sites
from ..predict.solvers import Solver, build_solver
from ..recipe.fitted import FittedModel
from ..recipe.plan import SolverPlan
from ..reference.removal import Removal
from .surface import LooSurface

if TYPE_CHECKING:
    from .spectral import SpectralFit


class FittedCovariance(ABC):
    kernel: Kernel
    #: The standard deviation of each layer's noise, without its stations' own sigmas.
    noise: tuple[float, ...]

    #: Whether the covariance of two points depends on their heights.
    reads_heights = False
    #: Whether it relates several quantities, each of which has a datum of its own.
    relates_quantities = False
    #: Whether a copy of a row counts as no second observation, even with formal errors.
    folds_copies = False
    #: Whether it lets the height slope vary by itself, and so needs the heights.
    varies_slope = False
    #: Whether a search has just chosen it by leave-one-out.
    was_searched = False

    @property
    def warnings(self) -> Sequence[str]:
        return ()

    @property
    def of_distance(self) -> Covariance | Multiscale | None:
        """The kernel, if it is a function of distance that can be stretched from place to place."""
        return None

    @property
    def apparent(self) -> Covariance | Apparent | None:
        """As an ECF would show it, with its C0 and CL; None if it has no such two."""
        return None

    @property
    def harmonic(self) -> Multiscale | None:
        """The kernel, if it gives gradients and continuation. If not, `why_not_harmonic` says so."""
        return None

    @property
    def why_not_harmonic(self) -> str:
        return ""

    @property
    def spectral(self) -> SpectralFit | None:
        """Its degree variances and how they were fitted, if it has any."""
        return None

    def loo_surface(self, removal: Removal, progress: Progress) -> LooSurface | None:
        """The leave-one-out RMS around its CL and noise, if those two describe it."""
        return None

    def extra_noise(self, removal: Removal) -> Array | float:
        """The variance that each station has beyond its layer's noise and its own sigma."""
        return 0.0

    @abstractmethod
    def least_noise(self, points: Points, residual: Array) -> Array:
        """The variance of noise below which the equations at these stations are lost in rounding."""

    @abstractmethod
    def stored_in(self, model: FittedModel) -> FittedModel:
        """The model with this covariance and its noise."""

    @abstractmethod
    def found_options(self) -> dict[str, Any]:
        """The values that it gives to options, by their names."""

    @abstractmethod
    def description(self, unit: str) -> Sequence[str]:
        """Its sentences in the methods paragraph."""

    def solver(
        self, sites: Sites, variation: Variation, plan: SolverPlan, spacing: float, progress: Progress
    ) -> Solver:
        """Collocation of any sites with this kernel. `spacing` is theirs, in km."""
        return build_solver(sites, self.kernel, variation, plan, spacing, progress)

    def solver_of_run(
        self, sites: Sites, variation: Variation, plan: SolverPlan, spacing: float, progress: Progress
    ) -> Solver:
        """What makes the run's result, from all its sites."""
        return self.solver(sites, variation, plan, spacing, progress)


def rounded(number: float) -> float:
    """As parameters are shown and stored."""
    return float(f"{number:.5g}")
