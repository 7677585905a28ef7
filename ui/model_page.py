"""The second page: the trend and the covariance, with the ECF and the leave-one-out surface."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QMessageBox

from ..core.base.errors import GravigridError
from ..core.base.units import length_km
from ..core.covariance.models import MODELS, Covariance
from ..core.recipe.choices import OPTIONS
from ..core.report.content import COLOURS, Chart, Series
from ..core.report.plots import Plots
from ..plugin.translation import tr
from .chart_view import ChartView
from .form import Form
from .page import Page, options_in
from .stations_page import RELIEF_OPTIONS
from .trend_editors import TrendEditors
from .widgets import Note, button, in_row, tool_button

_PARAMETERS = ("c0", "cl", "noise")
_FRONT = ("trend", "model", "height_slope", "covariance", _PARAMETERS)


class ModelPage(Page):
    in_manual = "tutorial.md", "the-trend-and-the-covariance"
    analyse_asked = pyqtSignal()
    tune_asked = pyqtSignal()

    def __init__(self) -> None:
        super().__init__(tr("Model"), tr("What is removed and restored, and how the residuals are correlated"))
        self.plots = Plots()
        self._has_dem = False
        #: The model that was chosen before a click in the surface set another.
        self._model_before_click: str | None = None
        self.trend = TrendEditors(self, lambda: self.form.editors["high_band"].get())
        options = [each for each in options_in("trend", "covariance") if each.name not in RELIEF_OPTIONS]
        self.form = Form(options, self.trend.editors, front=_FRONT)
        self.form.rows.relabel(self.form.editors["covariance"].widget, tr("Covariance"))
        self.form.rows.relabel(self.form.editors["c0"].widget.parentWidget(), tr("C0, CL, noise"))
        self.form.changed.connect(self._follow)
        self.form.editors["covariance"].widget.activated.connect(self._forget_click)

        self.analyse = button(
            tr("Analyse"), tr("Remove the trend, and show the residuals and their ECF"), self.analyse_asked.emit
        )
        self.tune = button(tr("Tune"), tr("Fit the parameters that are left empty"), self.tune_asked.emit)
        self.reset = button(tr("Reset"), tr("Leave C0, CL and the noise to be tuned"), self._reset)
        self.of_residuals = ChartView(tr("After a run, drag a box to select stations in the map"), compact=True)
        self.of_tuning = ChartView(tr("Click in the leave-one-out surface to take that CL and noise"), compact=True)
        self.of_tuning.clicked.connect(self._take)
        self.summary = Note()
        self.explain = tool_button("?", tr("What the figures and the plots mean"), self._explain)
        both_plots = in_row(self.of_residuals, self.of_tuning)
        self.fill(
            self.form,
            in_row(self.analyse, self.tune, self.reset, self.form.more),
            in_row(self.summary, self.explain, stretched=self.summary),
            both_plots,
            growing=both_plots,
        )
        self.show_plots(Plots())

    def show_needs(self, has_dem: bool) -> None:
        self._has_dem = has_dem
        self.form.show_when_needed({"model": self.trend.needs_model, "height_slope": has_dem})

    def show_plots(self, plots: Plots) -> None:
        self.plots = plots
        self.summary.say(plots.headline or tr("Tune shows the ECF and the leave-one-out surface here."))
        self.summary.setToolTip(f"<p>{' '.join(plots.sentences)}</p>")
        self.explain.setVisible(bool(plots.sentences))
        units = {"c0": "", "cl": "km", "noise": ""}
        for name in _PARAMETERS:
            text = f"{plots.found[name]:.4g}{units[name]}" if plots.found else tr("auto")
            self.form.editors[name].widget.setPlaceholderText(text)
        self._redraw()

    def forget_survey(self) -> None:
        self._forget_click()
        self.show_plots(Plots())

    def _follow(self) -> None:
        self.show_needs(self._has_dem)
        self._redraw()
        self.changed.emit()

    def _redraw(self) -> None:
        of_residuals = list(self.plots.of_residuals)
        of_tuning = list(self.plots.of_tuning)
        # Half-typed numbers are not drawn.
        with suppress(GravigridError):
            if typed := self._typed():
                covariance, noise = typed
                of_residuals[0] = _with_curve(of_residuals[0], covariance)
                if self.plots.of_surface.get("covariance") == covariance.model:
                    mark = Series("marker", np.array([covariance.cl]), np.array([noise]), tr("As set"), COLOURS[3])
                    of_tuning[0] = replace(of_tuning[0], series=[*of_tuning[0].series, mark])
        self.of_residuals.show_charts(of_residuals)
        self.of_tuning.show_charts(of_tuning)

    def _typed(self) -> tuple[Covariance, float] | None:
        """The single model and the noise in the boxes, if they differ from those that were found."""
        found = self.plots.found
        values = self.form.values()
        model, c0, cl, noise = (OPTIONS[name].checked(values[name]) for name in ("covariance", *_PARAMETERS))
        model = found.get("model") if model == "auto" else model
        if not found or model not in MODELS:
            return None
        typed = (
            model,
            c0 or found["c0"],
            length_km(cl) if cl else found["cl"],
            found["noise"] if noise is None else noise,
        )
        if typed[0] == found["model"] and np.allclose(typed[1:], [found[name] for name in _PARAMETERS], rtol=1e-4):
            return None
        return Covariance(*typed[:3]), typed[3]

    def _take(self, cl: float, noise: float) -> None:
        if not self.plots.of_surface:
            return
        if self._model_before_click is None:
            self._model_before_click = self.values()["covariance"]
        c0 = float(f"{self.plots.of_surface['c0']:.5g}")
        self.set_values({**self.plots.of_surface, "c0": c0, "cl": f"{cl:.3g}km", "noise": float(f"{noise:.3g}")})

    def _reset(self) -> None:
        self.set_values({name: OPTIONS[name].default for name in _PARAMETERS})
        if self._model_before_click is not None:
            self.set_values({"covariance": self._model_before_click})
        self._forget_click()

    def _forget_click(self) -> None:
        self._model_before_click = None

    def _explain(self) -> None:
        box = QMessageBox(QMessageBox.Icon.NoIcon, "Gravigrid", self.plots.headline, parent=self)
        box.setInformativeText("\n\n".join(self.plots.sentences))
        box.finished.connect(box.deleteLater)
        box.open()


def _with_curve(ecf: Chart, covariance: Covariance) -> Chart:
    distance = ecf.series[-1].x
    curve = Series("dashed", distance, covariance(distance), tr("As set"), COLOURS[3])
    return replace(ecf, series=[*ecf.series, curve])
