"""Step 2: what is removed and restored."""

from __future__ import annotations

import os

from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QSpinBox

from ..core.recipe.choices import OPTIONS, TRENDS
from ..core.recipe.gravity_models import BUILT_IN_MODELS, built_in_model
from ..core.report.charts import Analysis
from ..core.report.corrections import reduction_sentences
from ..plugin.translation import tr
from ..plugin.user_models import known_models
from .chart_view import ChartView
from .editors import Editor
from .form import Form
from .model_manager import ModelManager
from .step import Step, options_in
from .widgets import button, explained, in_row, narrow


class TrendStep(Step):
    analyse_asked = pyqtSignal()

    def __init__(self) -> None:
        super().__init__(tr("2  Trend"), tr("What is removed at the stations and restored on the grid"))
        self.trend, self.degree, self.models = narrow(QComboBox()), QSpinBox(), narrow(QComboBox())
        self.manager: ModelManager | None = None
        for key, label in TRENDS.items():
            self.trend.addItem(tr(label), key)
        explained(self.degree, tr("The model's highest degree; 360 resolves 55 km, and 2190 9 km"))
        self.degree.setRange(2, 2600)
        self.degree.setValue(360)
        self._choose_model(next(iter(BUILT_IN_MODELS)))
        self._is_named_without_degree = False
        manage = button(tr("Models…"), tr("Add a gravity model of your own"), self.manage_models)
        special = {
            "trend": Editor(
                in_row(self.trend, self.degree),
                self._trend,
                self._set_trend,
                (self.trend.currentIndexChanged, self.degree.valueChanged),
            ),
            "model": Editor(
                in_row(self.models, manage),
                self._model,
                self._choose_model,
                (self.models.currentIndexChanged,),
            ),
        }
        self.form = Form((each.shown() if each.name == "model" else each for each in options_in("trend")), special)
        self.form.changed.connect(self._follow)
        self._set_trend(OPTIONS["trend"].default)
        self._follow()
        self.analyse = button(
            tr("Analyse"), tr("Remove the trend, and show the residuals and their ECF"), self.analyse_asked.emit
        )
        self.use_slope = button(
            tr("Use the height slope"), tr("Fit the slope in mGal/m; the grid then needs a DEM"), self._use_slope
        )
        self.use_slope.hide()
        self.charts = ChartView(tr("After a run, drag a box to select stations in the map"))
        self.fill([self.form, in_row(self.analyse, self.use_slope, None)], [self.charts])

    def show_analysis(self, analysis: Analysis) -> None:
        removal, slope = analysis.removal, analysis.slope
        before, after = (each[removal.first_kind].std() for each in (removal.stations.value, removal.residual))
        summary = [
            tr("The SD goes from {before:.3g} to {after:.3g} {unit}.").format(
                before=before, after=after, unit=removal.unit
            )
        ]
        summary += reduction_sentences(removal)
        unexplained = removal.slope is None and not removal.topography
        helps = bool(slope and slope.helps and unexplained and removal.unit == "mGal")
        if slope and helps:
            advice = tr(
                "The values follow the heights: a slope of {slope:.3f} mGal/m would cut the LOO RMS by {gain:.0%}."
            )
            summary.append(advice.format(slope=slope.slope, gain=1 - slope.rms_with / slope.rms_without))
        elif removal.slope is not None:
            summary.append(tr("Height slope: {slope:.6g} per m.").format(slope=removal.slope))
        self.use_slope.setVisible(helps)
        self.charts.show_charts(analysis.trend_charts)
        self.report(summary, list(removal.warnings))

    def clear(self) -> None:
        super().clear()
        self.use_slope.hide()
        self.charts.show_charts([])

    def manage_models(self) -> None:
        if self.manager is None:
            self.manager = ModelManager(self)
            self.manager.chosen.connect(self._choose_model)
        self.manager.show()

    def _trend(self) -> str:
        return f"egm:{self.degree.value()}" if self.trend.currentData() == "egm" else self.trend.currentData()

    def _set_trend(self, trend: str) -> None:
        key, _, degree = trend.partition(":")
        self.trend.setCurrentIndex(self.trend.findData(key))
        if degree:
            self.degree.setValue(int(degree))

    def _model(self) -> str:
        """Empty for a built-in model that is not in use, or that was given so and is still what an empty one means."""
        chosen, band = self.models.currentData() or "", self.form.editors["high_band"].get()
        if self.trend.currentData() != "egm" and not band:
            return "" if chosen in BUILT_IN_MODELS and not self._is_named_without_degree else chosen
        return "" if self._unnamed and not band and chosen == built_in_model("", self.degree.value()) else chosen

    def _choose_model(self, model: str) -> None:
        self._unnamed = not model
        # A geoid's automatic trend takes the model that is named.
        self._is_named_without_degree = bool(model) and self.trend.currentData() != "egm"
        if model or self.trend.currentData() != "auto":
            model = built_in_model(model, self.degree.value() * (self.trend.currentData() == "egm")) or model
        self.models.blockSignals(True)
        self.models.clear()
        for name in BUILT_IN_MODELS:
            self.models.addItem(tr("{name} (built in)").format(name=name), name)
        for each in dict.fromkeys([*known_models(), model]):
            if each and each not in BUILT_IN_MODELS:
                self.models.addItem(os.path.basename(each), each)
        self.models.setCurrentIndex(-1)
        self.models.blockSignals(False)
        self.models.setCurrentIndex(max(self.models.findData(model), 0))

    def _use_slope(self) -> None:
        self.form.set_values({"height_slope": "auto"})
        self.use_slope.hide()

    def _follow(self) -> None:
        values, is_model = self.form.values(), self.trend.currentData() == "egm"
        self.degree.setVisible(is_model)
        self.form.rows.show_row(
            self.form.editors["model"].widget, is_model or bool(values["high_band"] or values["model"])
        )
        self.changed.emit()
