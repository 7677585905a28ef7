"""Kassim's statistics and tests of prediction misses.

`miss` and its standard error `sigma` are (stations,), in the values' unit. t = miss / sigma is the standardised miss.
"""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..base.arrays import Array, rms
from ..tuning.patches import log_score

SIGNIFICANCE = 0.05
# 95% of normal misses lie within so many standard errors.
_BAND_95 = 1.96
# Fewer misses than this are not tested.
_FEWEST_TESTED = 4
# The distribution's shape is tested from so many misses, the least for which scipy's test of kurtosis is valid.
_FEWEST_FOR_SHAPE = 20
# The χ² test has at least so many classes, and expects at least so many misses in each.
_FEWEST_CLASSES = 5
_FEWEST_PER_CLASS = 4


class Verdict(NamedTuple):
    test: str
    statistic: float
    p: float
    rejected: bool
    sentence: str


def summary(miss: Array, sigma: Array) -> dict[str, Any]:
    """`s` is the SD of the misses, `t_percent` (Kassim's T) the share with |t| < 1, and `s_t` the SD of t."""
    t = miss / sigma
    ddof = 1 if len(miss) > 1 else 0
    return {
        "stations": len(miss),
        "mean": float(miss.mean()),
        "s": float(miss.std(ddof=ddof)),
        "rms": rms(miss),
        "t_percent": float(100 * np.mean(abs(t) < 1)),
        "s_t": float(t.std(ddof=ddof)),
        "inside_95_percent": float(100 * np.mean(abs(t) < _BAND_95)),
        "log_score": float(log_score(miss, sigma**2)),
    }


def spread(values: Array, prefix: str) -> dict[str, float]:
    return {
        f"{prefix}_min": float(values.min()),
        f"{prefix}_max": float(values.max()),
        f"{prefix}_mean": float(values.mean()),
        f"{prefix}_sd": float(values.std(ddof=1)),
    }


def verdicts(miss: Array, sigma: Array) -> list[Verdict]:
    """The tests at 5% that there are enough misses for."""
    t = miss / sigma
    if len(t) < _FEWEST_TESTED or t.std() == 0:
        return []
    found = [_outliers(t), _bias(miss), _error_size(t)]
    if len(t) >= _FEWEST_FOR_SHAPE:
        found += [_normality(t), _skewness(t), _kurtosis(t)]
    return found


def _outliers(t: Array) -> Verdict:
    """Grubbs's two-sided test of G = max |t − mean| / SD.

    √(n (n − 2) G² / ((n − 1)² − n G²)) is compared with Student's distribution of n − 2 degrees of freedom, and the
    probability multiplied by 2n.
    """
    n = len(t)
    largest = float(abs(_z_scores(t)).max())
    student = np.sqrt(n * (n - 2) * largest**2 / max((n - 1) ** 2 - n * largest**2, 1e-12))
    return _verdict(
        "Outliers",
        statistic=largest,
        p=2 * n * stats.t.sf(student, n - 2),
        if_accepted="No residual stands out from the rest.",
        if_rejected=f"The largest residual is {largest:.1f} SD from the mean, more than chance allows.",
    )


def _bias(miss: Array) -> Verdict:
    """Student's test that the mean miss is zero."""
    result = stats.ttest_1samp(miss, 0)
    direction = "low" if miss.mean() > 0 else "high"
    return _verdict(
        "Bias",
        statistic=result.statistic,
        p=result.pvalue,
        if_accepted="The predictions are unbiased.",
        if_rejected=f"The predictions are biased: on average too {direction}.",
    )


def _error_size(t: Array) -> Verdict:
    """The two-sided test that t has unit variance: (n − 1) SD² is then χ² with n − 1 degrees of freedom."""
    freedom = len(t) - 1
    deviation = t.std(ddof=1)
    chi_square = freedom * deviation**2
    side = "optimistic: the residuals are larger" if deviation > 1 else "pessimistic: the residuals are smaller"
    return _verdict(
        "Error size",
        statistic=deviation,
        p=2 * min(stats.chi2.cdf(chi_square, freedom), stats.chi2.sf(chi_square, freedom)),
        if_accepted="The stated errors match the residuals.",
        if_rejected=f"The stated errors are {side}, {deviation:.2f} times their size.",
    )


def _normality(t: Array) -> Verdict:
    """Pearson's χ² = Σ (observed − expected)² / expected, in about 2 n^0.4 classes of equal normal probability."""
    n = len(t)
    classes = int(np.clip(2 * n**0.4, _FEWEST_CLASSES, n // _FEWEST_PER_CLASS))
    class_of_miss = np.minimum(stats.norm.cdf(_z_scores(t)) * classes, classes - 1).astype(int)
    observed = np.bincount(class_of_miss, minlength=classes)
    expected = n / classes
    chi_square = ((observed - expected) ** 2).sum() / expected
    # The total, the mean and the SD each take one.
    freedom = classes - 3
    return _verdict(
        "Normality",
        statistic=chi_square,
        p=stats.chi2.sf(chi_square, freedom),
        if_accepted="The residuals may be normal.",
        if_rejected="The residuals are not normally distributed.",
    )


def _skewness(t: Array) -> Verdict:
    """D'Agostino's test."""
    skewness = stats.skew(t)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        p = stats.skewtest(t).pvalue
    sign = "positive" if skewness > 0 else "negative"
    return _verdict(
        "Skewness",
        statistic=skewness,
        p=p,
        if_accepted="The residuals are symmetric.",
        if_rejected=f"The residuals are skewed: the large ones tend to be {sign}.",
    )


def _kurtosis(t: Array) -> Verdict:
    """Anscombe and Glynn's test. The statistic is the excess over a normal distribution's 3."""
    excess = stats.kurtosis(t)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        p = stats.kurtosistest(t).pvalue
    comparison = "more" if excess > 0 else "less"
    return _verdict(
        "Kurtosis",
        statistic=excess,
        p=p,
        if_accepted="Large residuals are as frequent as in a normal distribution.",
        if_rejected=f"Large residuals are {comparison} frequent than in a normal distribution.",
    )


def _z_scores(t: Array) -> Array:
    return (t - t.mean()) / t.std(ddof=1)


def _verdict(test: str, statistic: float, p: float, if_accepted: str, if_rejected: str) -> Verdict:
    rejected = bool(p < SIGNIFICANCE)
    sentence = if_rejected if rejected else if_accepted
    return Verdict(test, float(statistic), float(min(p, 1)), rejected, sentence)
