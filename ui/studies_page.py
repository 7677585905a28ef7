"""Beyond the grid: predictions at points, the comparison and the studies."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsMapLayerProxyModel
from qgis.gui import QgsFieldComboBox, QgsMapLayerComboBox
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox

from ..core.recipe.job_options import JOB_OPTIONS, JobOptions
from ..plugin.processing.folder_algorithms import Compare, DegreeStudy, ParameterStudy, SpacingStudy
from ..plugin.processing.point_algorithms import Predict
from ..plugin.translation import tr
from .form import Form
from .page import Page
from .widgets import Note, Rows, button, in_row, narrow

_JOBS = {
    each.key.removeprefix("study_"): each for each in (Compare, DegreeStudy, SpacingStudy, ParameterStudy, Predict)
}


class StudiesPage(Page):
    in_manual = "choosing.md", ""
    start_asked = pyqtSignal()

    def __init__(self) -> None:
        super().__init__(tr("Studies"), tr("Compare methods, study the survey, or predict at points"))
        self.jobs, self._about, self._rows = narrow(QComboBox()), Note(), Rows()
        for key, algorithm in _JOBS.items():
            self.jobs.addItem(tr(algorithm.title), key)
        self.points, self.height_field = narrow(QgsMapLayerComboBox()), narrow(QgsFieldComboBox())
        self.points.setFilters(QgsMapLayerProxyModel.Filter.PointLayer)
        self.height_field.setAllowEmptyFieldName(True)
        self.height_field.setLayer(self.points.currentLayer())
        self.points.layerChanged.connect(self.height_field.setLayer)
        self._rows.add(tr("Job"), self.jobs, tr("It uses the stations, trend and covariance of the other pages"))
        self._rows.add("", self._about, "")
        self._rows.add(tr("Points"), self.points, tr("The points or bench marks to predict at"))
        self._rows.add(tr("Height"), self.height_field, tr("Their heights in m"))
        self._options = [each for each in JOB_OPTIONS.values() if each.step in _JOBS]
        self.form = Form(self._options)
        self.form.changed.connect(self.changed)
        self.start = button(tr("Start"), tr("Run this job in the background"), self.start_asked.emit)
        self.fill(self._rows, self.form, in_row(self.start, None))
        self.jobs.currentIndexChanged.connect(self._follow)
        self._follow()

    @property
    def job(self) -> Any:
        return self.jobs.currentData()

    def job_options(self) -> JobOptions:
        return JobOptions(**self.values())

    def _follow(self) -> None:
        self._about.say(tr(_JOBS[self.job].summary))
        for widget in (self.points, self.height_field):
            self._rows.show_row(widget, self.job == "predict")
        for each in self._options:
            self.form.rows.show_row(self.form.editors[each.name].widget, each.step == self.job)
