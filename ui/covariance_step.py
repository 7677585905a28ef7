"""Step 3: the covariance and its tuning."""

from __future__ import annotations

from contextlib import suppress

from qgis.PyQt.QtCore import pyqtSignal

from ..core.base.errors import GravigridError
from ..core.base.units import length_km
from ..core.covariance.empirical import fit_model
from ..core.covariance.models import MODELS, Covariance
from ..core.covariance.multiscale import Apparent
from ..core.recipe.choices import OPTIONS
from ..core.recipe.covariances import DISTANCE_LABELS
from ..core.report import charts
from ..core.report.charts import Analysis
from ..plugin.translation import tr
from .chart_view import ChartView
from .form import Form
from .step import Step, options_in
from .widgets import button, in_row

_PARAMETERS = ("c0", "cl", "noise")


class CovarianceStep(Step):
    tune_asked = pyqtSignal()

    def __init__(self) -> None:
        super().__init__(tr("3  Covariance"), tr("How the residuals are correlated, and how they are predicted"))
        self._analysis: Analysis | None = None
        self.form = Form(options_in("covariance"))
        self.form.changed.connect(self._follow)
        self.tune = button(tr("Tune"), tr("Fit the parameters that are left empty"), self.tune_asked.emit)
        self.reset = button(tr("Reset"), tr("Leave the model, C0, CL and noise to be tuned"), self._reset)
        self.charts = ChartView(tr("Click in the leave-one-out surface to take that CL and noise"), 14)
        self.charts.clicked.connect(self._take)
        self.fill([self.form, in_row(self.tune, self.reset, None)], [self.charts])

    def show_analysis(self, analysis: Analysis) -> None:
        self._analysis, fit, unit = analysis, analysis.fit, analysis.removal.unit
        found, summary = dict.fromkeys(_PARAMETERS, ""), []
        if fit is None:
            summary = [tr("The curve is fitted to the ECF; Tune refines it.")]
        elif spectral := fit.covariance.spectral:
            text = tr("α {0:.3g}, β {1:.3g}, depth {2:.3g} km, shift {3:g}. Noise by layer: {noise}.")
            summary = [text.format(*spectral.factors, noise=", ".join(f"{each:.3g}" for each in fit.covariance.noise))]
        elif covariance := fit.covariance.apparent:
            found = {
                "c0": f"{covariance.c0:.4g} {unit}²",
                "cl": f"{covariance.cl:.4g} km",
                "noise": f"{fit.covariance.noise[0]:.3g} {unit}",
            }
            text = tr("{model}: C0 {c0}, CL {cl}, noise {noise}. Half of C0 is reached at {km:.3g} km.")
            summary = [text.format(model=tr(DISTANCE_LABELS[covariance.model]), km=covariance.half_distance, **found)]
            summary[0] += " " + (tr("It may adapt to the place.") if fit.plan.adapts else tr("It is stationary."))
        for name, text in found.items():
            self.form.editors[name].widget.setPlaceholderText(f"{tr('auto')}: {text}" if text else tr("auto"))
        self._redraw()
        self.report(summary, list(fit.covariance.warnings) if fit else [])

    def clear(self) -> None:
        super().clear()
        self._analysis = None
        self.charts.show_charts([])
        for name in _PARAMETERS:
            self.form.editors[name].widget.setPlaceholderText(tr("auto"))

    def _follow(self) -> None:
        # Half-typed numbers leave the plots as they are.
        with suppress(GravigridError):
            self._redraw()
        self.changed.emit()

    def _redraw(self) -> None:
        analysis = self._analysis
        if analysis is None:
            return
        if analysis.spectral_charts:
            self.charts.show_charts(analysis.spectral_charts)
            return
        model, c0, cl, noise = (
            OPTIONS[name].checked(self.form.values()[name]) for name in ("covariance", *_PARAMETERS)
        )
        cl, fit, unit = length_km(cl) if cl else None, analysis.fit, analysis.removal.unit
        shown: Covariance | Apparent
        fitted = fit.covariance.apparent if fit else None
        if isinstance(fitted, Apparent) and model in ("auto", fitted.model):
            shown = fitted
        elif fitted and model in ("auto", fitted.model):
            shown = Covariance(fitted.model, c0 or fitted.c0, cl or fitted.cl)
        else:
            shown = fit_model(analysis.ecf, model if model in MODELS else "gm3", c0, cl)[0]
        plots = [charts.ecf_chart(analysis.ecf, [shown], unit), charts.pairs_chart(analysis.ecf)]
        if fit and isinstance(shown, Apparent):
            plots.insert(1, charts.scales_chart(shown.whole, fit.covariance.noise[0], unit))
        if fit and analysis.surface:
            plots.insert(1, charts.surface_chart(analysis.surface, unit, (shown.cl, noise or fit.covariance.noise[0])))
        self.charts.show_charts(plots)

    def _take(self, cl: float, noise: float) -> None:
        if self._analysis and self._analysis.surface:
            surface = self._analysis.surface
            self.set_values(
                {"covariance": surface.model, "c0": surface.c0, "cl": f"{cl:.3g}km", "noise": float(f"{noise:.3g}")}
            )

    def _reset(self) -> None:
        self.set_values({name: OPTIONS[name].default for name in ("covariance", "adapt", "solver", *_PARAMETERS)})
