"""Adding the user's own gravity models."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QDialog, QFileDialog, QListWidget, QProgressBar, QVBoxLayout, QWidget

from ..core.formats.model_cache import load_model
from ..plugin.tasks import Runner
from ..plugin.translation import tr
from ..plugin.user_models import known_models, remember_models
from .widgets import Note, button, explained, in_row


class ModelManager(QDialog):
    chosen = pyqtSignal(str)

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Gravity models"))
        self.runner, self.note, self._bar = Runner(self), Note(), QProgressBar()
        self._list = explained(QListWidget(), tr("Your models, beside the built-in ones. Double-click one to use it."))
        self._list.itemDoubleClicked.connect(lambda item: self.chosen.emit(item.text()))
        self.add = button(
            tr("Add file…"), tr("An ICGEM .gfc file, plain, zipped or gzipped, or NGA's text"), self._browse
        )
        self.cancel = button(tr("Cancel"), tr("Stop, and keep nothing"), self.stop)
        forget = button(tr("Forget"), tr("Take the selected file off the list; it is not deleted"), self._forget)
        self._progress = in_row(self._bar, self.cancel)
        layout = QVBoxLayout(self)
        for part in (self._list, self.note, self._progress, in_row(self.add, forget, None)):
            layout.addWidget(part)
        self.runner.advanced.connect(self._bar.setValue)
        self.runner.failed.connect(self._complain)
        self.runner.busy_changed.connect(self._set_busy)
        self._set_busy(False)
        self.resize(520, 260)

    def add_file(self, path: str) -> None:
        """It is read once now, which checks it and fills the cache."""

        def added(model: Any) -> None:
            remember_models([*known_models(), path])
            text = tr("{name}: to degree {degree}, tide system {tide}.")
            self.note.say(text.format(name=model.name, degree=model.max_degree, tide=model.tide_system))
            self.chosen.emit(path)

        self.runner.start(tr("Reading the model"), lambda progress: load_model(path, progress), added)

    def stop(self) -> None:
        self.runner.abandon()

    def _browse(self) -> None:
        path = QFileDialog.getOpenFileName(self, tr("Gravity model"))[0]
        if path:
            self.add_file(path)

    def _forget(self) -> None:
        selected = [item.text() for item in self._list.selectedItems()]
        remember_models([path for path in known_models() if path not in selected])
        self._set_busy(self._progress.isVisible())

    def _complain(self, problem: str) -> None:
        self.note.say(problem, warning=True)

    def _set_busy(self, busy: bool) -> None:
        self._bar.reset()
        self._progress.setVisible(busy)
        self.add.setEnabled(not busy)
        self._list.clear()
        self._list.addItems(known_models())
