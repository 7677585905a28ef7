"""Choosing the covariance model and its parameters by leave-one-out cross-validation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.linalg import NotPositiveDefinite
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..covariance.empirical import EmpiricalCovariance, fit_model
from .model_search import ModelSearch, Parameters
from .patches import Patch
from .tuned import NOTHING_CORRELATED, Fixed, Tuned

__all__ = ["NOTHING_CORRELATED", "Fixed", "Tuned", "tune"]

# Every model is tuned on so many patches, and only so many of the best models on all of them.
_SCREENING_PATCHES = 14
_LEADERS = 2
# The edge of the first simplex in natural logarithms: after the coarse scan, and after the screening.
_SCREENING_STEP = 0.4
_FINAL_STEP = 0.25


def tune(
    patches: list[Patch],
    ecf: EmpiricalCovariance,
    models: list[str],
    fixed: Fixed,
    criterion: str,
    progress: Progress = SILENT,
) -> list[Tuned]:
    """Each model with its best parameters, the best model first. A model whose matrices stay singular is left out.

    The `criterion` "auto" minimises the log score, "rms" the RMS with C0 at the residuals' variance, and "ecf" keeps
    the fit to the ECF.
    """
    screening_patches = patches[:_SCREENING_PATCHES]
    searches = []
    for index, model in enumerate(models):
        search = _start_from_ecf(model, patches, ecf, fixed, criterion)
        search.scan(screening_patches, progress.part(0, 0.3).share(index, len(models)))
        searches.append(search)

    def screen(search: ModelSearch) -> Tuned:
        return search.refine(screening_patches, _SCREENING_STEP)

    results = list(in_parallel(screen, searches, progress.part(0.3, 0.6)))
    if len(screening_patches) < len(patches):
        results = _on_all_patches(searches, patches, progress)
    usable = [tuned for tuned in results if np.isfinite(tuned.cost)]
    if not usable:
        raise NotPositiveDefinite
    return sorted(usable, key=lambda tuned: tuned.cost)


def _start_from_ecf(
    model: str, patches: list[Patch], ecf: EmpiricalCovariance, fixed: Fixed, criterion: str
) -> ModelSearch:
    """The search of one model, starting at its fit to the ECF."""
    by_rms = criterion == "rms"
    if by_rms and fixed.c0 is None:
        fixed = replace(fixed, c0=ecf.variance)
    covariance, ecf_noise = fit_model(ecf, model, fixed.c0, fixed.cl)
    start = Parameters(covariance.c0, covariance.cl, ecf_noise if fixed.noise is None else fixed.noise)
    if criterion == "ecf":
        fixed = Fixed(start.c0, start.cl, start.noise)
    return ModelSearch(model, start, fixed, by_rms, patches, ecf)


def _on_all_patches(searches: list[ModelSearch], patches: list[Patch], progress: Progress) -> list[Tuned]:
    """Every model judged on all the patches, and the leaders refined on them."""
    judged = list(in_parallel(lambda search: search.result(patches), searches, progress.part(0.6, 0.65)))
    leaders = np.argsort([tuned.cost for tuned in judged])[:_LEADERS].tolist()
    others = [tuned for index, tuned in enumerate(judged) if index not in leaders]
    refined = in_parallel(lambda index: searches[index].refine(patches, _FINAL_STEP), leaders, progress.part(0.65, 1))
    return others + list(refined)
