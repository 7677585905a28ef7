"""The boxes of the trend and its gravity model, which depend on one another."""

from __future__ import annotations

import os
from typing import Callable

from qgis.PyQt.QtWidgets import QComboBox, QSpinBox, QWidget

from ..core.recipe.choices import OPTIONS, TRENDS
from ..core.recipe.gravity_models import BUILT_IN_MODELS, built_in_model
from ..plugin.translation import tr
from ..plugin.user_models import known_models
from .editors import Editor
from .model_manager import ModelManager
from .widgets import button, explained, in_row, narrow


class TrendEditors:
    def __init__(self, owner: QWidget, high_band: Callable[[], str]) -> None:
        """`high_band` gives that option's text."""
        self._owner = owner
        self._high_band = high_band
        self.kinds = narrow(QComboBox())
        self.degree = explained(QSpinBox(), tr("The model's highest degree; 360 resolves 55 km, and 2190 9 km"))
        self.models = narrow(QComboBox())
        self.manager: ModelManager | None = None
        for key, label in TRENDS.items():
            self.kinds.addItem(tr(label), key)
        self.degree.setRange(2, 2600)
        self.degree.setValue(360)
        self._choose_model(next(iter(BUILT_IN_MODELS)))
        self._is_named_without_degree = False
        manage = button(tr("Models…"), tr("Add a gravity model of your own"), self.manage_models)
        trend_signals = self.kinds.currentIndexChanged, self.degree.valueChanged
        self.editors = {
            "trend": Editor(in_row(self.kinds, self.degree), self._trend, self._set_trend, trend_signals),
            "model": Editor(
                in_row(self.models, manage), self._model, self._choose_model, (self.models.currentIndexChanged,)
            ),
        }
        self.kinds.currentIndexChanged.connect(lambda _: self.degree.setVisible(self._is_model))
        self._set_trend(OPTIONS["trend"].default)
        self.degree.hide()

    @property
    def needs_model(self) -> bool:
        return self._is_model or bool(self._high_band())

    def manage_models(self) -> None:
        if self.manager is None:
            self.manager = ModelManager(self._owner)
            self.manager.chosen.connect(self._choose_model)
        self.manager.show()

    @property
    def _is_model(self) -> bool:
        return bool(self.kinds.currentData() == "egm")

    def _trend(self) -> str:
        return f"egm:{self.degree.value()}" if self._is_model else self.kinds.currentData()

    def _set_trend(self, trend: str) -> None:
        key, _, degree = trend.partition(":")
        self.kinds.setCurrentIndex(self.kinds.findData(key))
        if degree:
            self.degree.setValue(int(degree))

    def _model(self) -> str:
        """Empty for a built-in model that is not in use, or that was given so and is still what an empty one means."""
        chosen = self.models.currentData() or ""
        if not self.needs_model:
            return "" if chosen in BUILT_IN_MODELS and not self._is_named_without_degree else chosen
        is_implied = self._unnamed and not self._high_band() and chosen == built_in_model("", self.degree.value())
        return "" if is_implied else chosen

    def _choose_model(self, model: str) -> None:
        self._unnamed = not model
        # A geoid's automatic trend takes the model that is named.
        self._is_named_without_degree = bool(model) and not self._is_model
        if model or self.kinds.currentData() != "auto":
            model = built_in_model(model, self.degree.value() if self._is_model else 0) or model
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
