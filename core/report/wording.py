"""Tables for people to read. Their columns keep the short names that CSV files and scripts know them by."""

from __future__ import annotations

from typing import Any

import numpy as np

# {} is the unit of the values.
_HEADINGS = {
    "key": "Key",
    "lon": "Longitude (°)",
    "lat": "Latitude (°)",
    "x": "X",
    "y": "Y",
    "value": "Value ({})",
    "height": "Height (m)",
    "dem_height": "DEM's height (m)",
    "loo_miss": "LOO residual ({})",
    "standardised": "LOO residual in local errors",
    "mean": "Mean residual ({})",
    "s": "SD of residuals ({})",
    "rms": "RMS residual ({})",
    "t_percent": "Within one error (%)",
    "s_t": "Residuals ÷ stated errors",
    "inside_95_percent": "Inside the 95% band (%)",
    "p": "Probability by chance",
    "sentence": "Finding",
    "loo_rms": "Leave-one-out RMS ({})",
    "least_rms": "Least RMS ({})",
    "noise": "Noise ({})",
    "c0": "Variance C0 ({}²)",
    "covariance": "Covariance ({}²)",
    "cl_km": "Correlation length (km)",
    "spacing_deg": "Spacing (°)",
    "s_t_at_quarter_noise": "Residuals ÷ errors at a quarter of the noise",
    "model_signal": "Model's signal above the degree ({})",
    "non_normal": "Not normal",
    "seconds": "Time (s)",
    "gravity": "Gravity (mGal)",
    "sigma": "Sigma ({})",
    "drift": "Drift (mGal/h)",
    "drift_sigma": "Its error (mGal/h)",
    "repeat_sd": "SD of an occupation (mGal)",
    "scale_sigma": "Its error",
    "scale_is": "It is",
}
_ENDINGS = {"min": "least", "max": "greatest", "mean": "mean", "sd": "SD", "from": "from", "to": "to"}
_SPREADS = {
    "loo": "LOO residual ({})",
    **{name: name.capitalize() + " ({})" for name in ("residual", "prediction", "error")},
}
_DECIMALS = {
    "lon": 5,
    "lat": 5,
    "x": 2,
    "y": 2,
    "t_percent": 1,
    "inside_95_percent": 1,
    "standardised": 1,
    "t": 1,
    "s_t": 2,
    "gravity": 4,
    "scale": 6,
}


def heading(name: str, unit: str = "") -> str:
    """A name that is not a key, such as one with a capital, is kept."""
    text = _template(name)
    return text.replace("{}", unit) if unit else text.replace(" ({})", "").replace(" ({}²)", "")


def _template(name: str) -> str:
    stem, _, ending = name.rpartition("_")
    if name in _HEADINGS or len(name) == 1 or not name.islower():
        return _HEADINGS.get(name, name)
    if stem and ending in _ENDINGS:
        words, bracket, unit = (_SPREADS.get(stem) or _template(stem)).partition(" (")
        return f"{words}, {_ENDINGS[ending]}{bracket}{unit}"
    return f"{_template(stem)} (km)" if ending == "km" else name.replace("_", " ").capitalize()


def shown(name: str, cell: Any) -> str:
    """A cell of the named column. Numbers have no exponent, and rounding errors show as the zeros that they are."""
    if isinstance(cell, (bool, np.bool_)):
        return "yes" if cell else "no"
    if isinstance(cell, (int, np.integer)):
        return f"{cell:,}" if cell >= 10_000 and name != "name" else str(cell)
    if not isinstance(cell, (float, np.floating)):
        return str(cell)
    if not np.isfinite(cell):
        return "" if np.isnan(cell) else "∞"
    if name == "p" and cell < 0.001:
        return "< 0.001"
    return number(cell, _DECIMALS.get(name))


def number(value: float, decimals: int | None = None) -> str:
    """To three figures by default; from 100 up with a decimal, which observed gravity needs."""
    if decimals is None:
        decimals = int(np.clip(2 - np.floor(np.log10(abs(value) + 1e-300)), 1, 7))
    return f"{value:,.{decimals}f}".replace("-", "−") if round(value, decimals) else "0"
