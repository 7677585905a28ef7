"""Kassim's statistics and tests of prediction misses.

`miss` and its standard error `sigma` are (stations,), in the values' unit. t = miss / sigma is the standardised miss.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr, stdtr

from ..base.arrays import BAND_95, Array, rms
from ..tuning.patches import log_score

SIGNIFICANCE = 0.05
# Fewer misses than this are not tested.
_FEWEST_TESTED = 4
# The distribution's shape is tested from so many misses, the least for which the test of kurtosis is valid.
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
        "inside_95_percent": float(100 * np.mean(abs(t) < BAND_95)),
        "log_score": float(log_score(miss, sigma**2)),
    }


def spread(values: Array, prefix: str) -> dict[str, float]:
    return {
        f"{prefix}_min": float(values.min()),
        f"{prefix}_max": float(values.max()),
        f"{prefix}_mean": float(values.mean()),
        f"{prefix}_sd": float(values.std(ddof=1)),
    }


def skewness_of(values: Array) -> float:
    centred = values - values.mean()
    return float(np.mean(centred * centred * centred) / max(centred.var() ** 1.5, 1e-300))


def excess_kurtosis_of(values: Array) -> float:
    """Over a normal distribution's 3."""
    squares = (values - values.mean()) ** 2
    return float(np.mean(squares**2) / max(squares.mean() ** 2, 1e-300) - 3)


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
        p=2 * n * stdtr(n - 2, -student),
        if_accepted="No residual stands out from the rest.",
        if_rejected=f"The largest residual is {largest:.1f} SD from the mean, more than chance allows.",
    )


def _bias(miss: Array) -> Verdict:
    """Student's test that the mean miss is zero."""
    student = miss.mean() / max(miss.std(ddof=1), 1e-300) * np.sqrt(len(miss))
    direction = "low" if miss.mean() > 0 else "high"
    return _verdict(
        "Bias",
        statistic=student,
        p=2 * stdtr(len(miss) - 1, -abs(student)),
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
        p=2 * min(chdtr(freedom, chi_square), chdtrc(freedom, chi_square)),
        if_accepted="The stated errors match the residuals.",
        if_rejected=f"The stated errors are {side}, {deviation:.2f} times their size.",
    )


def _normality(t: Array) -> Verdict:
    """Pearson's χ² = Σ (observed − expected)² / expected, in about 2 n^0.4 classes of equal normal probability."""
    n = len(t)
    classes = int(np.clip(2 * n**0.4, _FEWEST_CLASSES, n // _FEWEST_PER_CLASS))
    class_of_miss = np.minimum(ndtr(_z_scores(t)) * classes, classes - 1).astype(np.int64)
    observed = np.bincount(class_of_miss, minlength=classes)
    expected = n / classes
    chi_square = ((observed - expected) ** 2).sum() / expected
    # The total, the mean and the SD each take one.
    freedom = classes - 3
    return _verdict(
        "Normality",
        statistic=chi_square,
        p=chdtrc(freedom, chi_square),
        if_accepted="The residuals may be normal.",
        if_rejected="The residuals are not normally distributed.",
    )


def _skewness(t: Array) -> Verdict:
    """D'Agostino's (1970) test, which turns the skewness into a normal z."""
    n = float(len(t))
    skewness = skewness_of(t)
    y = skewness * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    beta = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    w_squared = np.sqrt(2 * (beta - 1)) - 1
    z = np.arcsinh(y * np.sqrt((w_squared - 1) / 2)) / np.sqrt(np.log(w_squared) / 2)
    p = 2 * ndtr(-abs(z))
    sign = "positive" if skewness > 0 else "negative"
    return _verdict(
        "Skewness",
        statistic=skewness,
        p=p,
        if_accepted="The residuals are symmetric.",
        if_rejected=f"The residuals are skewed: the large ones tend to be {sign}.",
    )


def _kurtosis(t: Array) -> Verdict:
    """Anscombe and Glynn's (1983) test, which turns the excess kurtosis into a normal z."""
    n = float(len(t))
    excess = excess_kurtosis_of(t)
    # The mean, the variance and the skewness of a normal sample's excess.
    mean = -6 / (n + 1)
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    skew = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9)) * np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / skew * (2 / skew + np.sqrt(1 + 4 / skew**2))
    x = (excess - mean) / np.sqrt(variance)
    z = (1 - 2 / (9 * a) - np.cbrt((1 - 2 / a) / (1 + x * np.sqrt(2 / (a - 4))))) / np.sqrt(2 / (9 * a))
    p = 2 * ndtr(-abs(z))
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
