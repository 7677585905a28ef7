"""The predictor that a plan asks for."""

from __future__ import annotations

import math
from typing import NamedTuple, cast

from ..base.errors import GravigridError
from ..base.progress import Progress
from ..covariance.local import Variation
from ..covariance.models import Covariance, Kernel
from ..covariance.multiscale import Multiscale
from ..covariance.spectral import SpectralKernel
from ..recipe.plan import SolverPlan
from .base import Predictor, Sites
from .exact import ExactCollocation
from .limited import LimitedCollocation
from .local_methods import LocalMethod, tune_exponent
from .long_waves import TwoScaleCollocation
from .rings import Rings
from .system import SystemPredictor
from .tiled import Needs, TiledCollocation

# Up to here the exact solver is about as quick as the tiled one.
_EXACT_UP_TO = 700
# The textbook's numbers, which formal errors are asked for, and the long waves of a geoid are worth some seconds.
_EXACT_IF_WORTHWHILE_UP_TO = 3000
_FEWEST_IN_RINGS = 8


class Solver(NamedTuple):
    predictor: Predictor
    #: exact or tiled; empty for a predictor that selects its stations.
    name: str = ""
    #: The predictor again, if it can give other functionals of the field than its value.
    systems: SystemPredictor | None = None
    #: What the tiles were found to need, which saves the trials on much the same sites.
    needs: Needs | None = None
    ring_km: float | None = None
    exponent: float | None = None


def build_solver(
    sites: Sites,
    kernel: Kernel,
    variation: Variation,
    plan: SolverPlan,
    spacing: float,
    progress: Progress,
    needs: Needs | None = None,
) -> Solver:
    if plan.uses_rings:
        return _local_method(sites, cast("Covariance | Multiscale", kernel), plan, spacing, progress)
    if plan.limit_km:
        return Solver(LimitedCollocation(sites, kernel, plan.limit_km, plan.buffer_km))
    is_small = len(sites) <= (_EXACT_IF_WORTHWHILE_UP_TO if plan.formal else _EXACT_UP_TO)
    if plan.name == "exact" or (plan.name == "auto" and is_small and not variation.shapes):
        return _exact(sites, variation.overall_kernel(kernel, sites.points), plan, progress)
    tiled = TiledCollocation(sites, kernel, variation, plan.buffer_km, progress, needs)
    return Solver(tiled, "tiled", tiled, tiled.needs)


def level_surface_solver(
    sites: Sites, kernel: SpectralKernel, degree: int, plan: SolverPlan, progress: Progress
) -> Solver:
    """For heights and slopes of the level surface, which feel distant stations. `degree` is the removed one."""
    if plan.name == "exact" or (plan.name == "auto" and len(sites) <= _EXACT_IF_WORTHWHILE_UP_TO):
        return _exact(sites, kernel, plan, progress)
    return Solver(TwoScaleCollocation(sites, kernel, degree, plan.buffer_km, progress), "tiled")


def _exact(sites: Sites, kernel: Kernel, plan: SolverPlan, progress: Progress) -> Solver:
    exact = ExactCollocation(sites, kernel, plan.buffer_km, progress)
    return Solver(exact, "exact", exact)


def _local_method(
    sites: Sites, covariance: Covariance | Multiscale, plan: SolverPlan, spacing: float, progress: Progress
) -> Solver:
    fewest = _FEWEST_IN_RINGS
    if plan.method in ("surface", "combined"):
        # A surface needs half as many degrees of freedom as it has terms.
        fewest = math.ceil(1.5 * plan.terms)
    if fewest > plan.most_stations:
        raise GravigridError(
            f"A surface of {plan.terms} terms needs {fewest} stations. Raise the most stations to that."
        )
    ring_km = plan.ring_km or float(f"{spacing:.4g}")
    rings = Rings(sites, spacing, ring_km, fewest, plan.most_stations, plan.buffer_km)
    exponent = plan.exponent
    if plan.method == "weighted-mean" and exponent is None:
        exponent = tune_exponent(rings, progress)
    method = LocalMethod(plan.method, rings, covariance, plan.terms, exponent or 0.0, plan.formal)
    return Solver(method, ring_km=ring_km, exponent=exponent)
