"""Kassim's statistics and tests of prediction misses."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..base.arrays import Array, rms
from ..tuning.patches import log_score

SIGNIFICANCE = 0.05


class Verdict(NamedTuple):
    test: str
    statistic: float
    p: float
    rejected: bool
    sentence: str


def summary(miss: Array, sigma: Array) -> dict[str, Any]:
    """T is the share of misses within their standard error, and S_t the SD of the standardised ones."""
    t, freedom = miss / sigma, int(len(miss) > 1)
    return {
        "stations": len(miss),
        "mean": float(miss.mean()),
        "s": float(miss.std(ddof=freedom)),
        "rms": rms(miss),
        "t_percent": float(100 * np.mean(abs(t) < 1)),
        "s_t": float(t.std(ddof=freedom)),
        "inside_95_percent": float(100 * np.mean(abs(t) < 1.96)),
        "log_score": float(log_score(miss, sigma**2)),
    }


def spread(values: Array, prefix: str) -> dict[str, float]:
    figures = {"min": values.min(), "max": values.max(), "mean": values.mean(), "sd": values.std(ddof=1)}
    return {f"{prefix}_{name}": float(figure) for name, figure in figures.items()}


def verdicts(miss: Array, sigma: Array) -> list[Verdict]:
    """The tests at 5%. Those of the distribution's shape need 20 misses."""
    t, count = miss / sigma, len(miss)
    if count < 4 or not t.std():
        return []
    deviation = t.std(ddof=1)
    scores = (t - t.mean()) / deviation
    largest = float(abs(scores).max())
    as_student = np.sqrt(count * (count - 2) * largest**2 / max((count - 1) ** 2 - count * largest**2, 1e-12))
    bias = stats.ttest_1samp(miss, 0)
    squares = (count - 1) * deviation**2
    side = "optimistic: the misses are larger" if deviation > 1 else "pessimistic: the misses are smaller"
    found = [
        _verdict(
            "Outliers",
            largest,
            2 * count * stats.t.sf(as_student, count - 2),
            "No miss stands out from the rest.",
            f"The largest miss is {largest:.1f} SD from the mean, more than chance allows.",
        ),
        _verdict(
            "Bias",
            bias[0],
            bias[1],
            "The predictions are unbiased.",
            f"The predictions are biased: on average too {'low' if miss.mean() > 0 else 'high'}.",
        ),
        _verdict(
            "Error size",
            deviation,
            2 * min(stats.chi2.cdf(squares, count - 1), stats.chi2.sf(squares, count - 1)),
            "The stated errors match the misses.",
            f"The stated errors are {side}, {deviation:.2f} times their size.",
        ),
    ]
    if count < 20:
        return found
    classes = int(np.clip(2 * count**0.4, 5, count // 4))
    counts = np.bincount(np.minimum(stats.norm.cdf(scores) * classes, classes - 1).astype(int), minlength=classes)
    pearson = float(((counts - count / classes) ** 2).sum() * classes / count)
    skewness, kurtosis = float(stats.skew(t)), float(stats.kurtosis(t))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        shape = stats.skewtest(t)[1], stats.kurtosistest(t)[1]
    return [
        *found,
        _verdict(
            "Normality",
            pearson,
            stats.chi2.sf(pearson, classes - 3),
            "The misses may be normal.",
            "The misses are not normally distributed.",
        ),
        _verdict(
            "Skewness",
            skewness,
            shape[0],
            "The misses are symmetric.",
            f"The misses are skewed: the large ones tend to be {'positive' if skewness > 0 else 'negative'}.",
        ),
        _verdict(
            "Kurtosis",
            kurtosis,
            shape[1],
            "Large misses are as frequent as in a normal distribution.",
            f"Large misses are {'more' if kurtosis > 0 else 'less'} frequent than in a normal distribution.",
        ),
    ]


def _verdict(test: str, statistic: float, p: float, accepted: str, rejected: str) -> Verdict:
    return Verdict(
        test, float(statistic), float(min(p, 1)), bool(p < SIGNIFICANCE), rejected if p < SIGNIFICANCE else accepted
    )
