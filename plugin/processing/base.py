"""What the algorithms share: station layers, recipe options, progress and errors."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, ClassVar

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFeatureSource,
)

from ...core.base.errors import Cancelled, GravigridError, without_flags
from ...core.base.progress import Progress
from ...core.recipe.choices import OPTIONS
from ...core.recipe.job_options import JOB_OPTIONS, JobOptions
from ...core.recipe.option import Option
from ...core.recipe.recipe import Recipe
from ...core.recipe.source import NO_LINES, SOURCE_OPTIONS, Source
from ..requirements import missing_packages
from ..translation import tr
from .parameters import advanced, is_grid_file, parameter_for, value_of

_LAYER_SUFFIXES = ("", "_2", "_3")
_COLUMNS = [each for each in SOURCE_OPTIONS.values() if each.step == "source"]


class Algorithm(QgsProcessingAlgorithm):
    """A subclass names itself, adds its parameters in `define`, and does its work in `compute`."""

    key: ClassVar[str]
    title: ClassVar[str]
    summary: ClassVar[str]

    def define(self) -> None:
        raise NotImplementedError

    def compute(self, progress: Progress) -> dict[str, Any]:
        raise NotImplementedError

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return tr(self.title)

    def shortHelpString(self) -> str:
        return tr(self.summary)

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, config: Any = None) -> None:
        self.define()

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        grids = [each.name.upper() for each in OPTIONS.values() if each.kind == "raster"]
        others = {name: value for name, value in parameters.items() if not (name in grids and is_grid_file(value))}
        return super().checkParameterValues(others, context)

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        self.given, self.context, self.feedback = parameters, context, feedback
        stages = {""}

        def report(fraction: float, stage: str) -> bool:
            feedback.setProgress(100 * fraction)
            if stage not in stages:
                stages.add(stage)
                feedback.setProgressText(stage)
            return feedback.isCanceled()

        try:
            if missing_packages():
                raise GravigridError(missing_packages())
            return self.compute(Progress(report))
        except Cancelled:
            return {}
        except GravigridError as error:
            raise QgsProcessingException(without_flags(str(error))) from None

    def add_points(self, name: str, label: str, optional: bool = False) -> None:
        parameter = QgsProcessingParameterFeatureSource(
            name, label, [QgsProcessing.SourceType.TypeVectorPoint], optional=optional
        )
        self.addParameter(advanced(parameter) if optional else parameter)

    def add_options(self, options: Iterable[Option], suffix: str = "") -> None:
        for each in options:
            self.addParameter(parameter_for(each, suffix, "INPUT" + suffix))

    def add_recipe(self, *steps: str) -> None:
        """The station layers, the options up to the covariance, and those of the further steps."""
        for suffix in _LAYER_SUFFIXES:
            self.add_points("INPUT" + suffix, tr("Stations") + suffix.replace("_", " "), optional=bool(suffix))
            self.add_options(_COLUMNS, suffix)
        self.addParameter(advanced(QgsProcessingParameterBoolean("HEIGHT_FROM_Z", tr("Heights from Z"), False)))
        as_points = QgsProcessingParameterBoolean("AS_POINTS", tr("Rows are separate stations, not lines"), False)
        self.addParameter(advanced(as_points))
        wanted = ("stations", "trend", "covariance", *steps)
        self.add_options(each for each in (*JOB_OPTIONS.values(), *OPTIONS.values()) if each.step in wanted)

    def values(self, options: Iterable[Option], suffix: str = "") -> dict[str, Any]:
        defined = [each for each in options if self.parameterDefinition(each.name.upper() + suffix)]
        return {each.name: value_of(self, each, self.given, self.context, suffix) for each in defined}

    def features(self, name: str) -> Any:
        from ..layers import Features

        source = self.parameterAsSource(self.given, name, self.context)
        return None if source is None else Features.of_source(source)

    def source(self, suffix: str = "") -> Source:
        from ...core.formats.table import Z_COLUMN

        columns = self.values(_COLUMNS, suffix)
        if self._is_ticked("HEIGHT_FROM_Z"):
            columns["height"] = columns["height"] or Z_COLUMN
        if self._is_ticked("AS_POINTS"):
            columns["line"] = columns["line"] or NO_LINES
        return Source(**columns)

    def _is_ticked(self, name: str) -> bool:
        return bool(self.parameterDefinition(name) and self.parameterAsBoolean(self.given, name, self.context))

    def job_options(self) -> JobOptions:
        return JobOptions(**self.values(JOB_OPTIONS.values()))

    def inputs(self) -> Any:
        from ..inputs import LayerInputs

        layers = {suffix: self.features("INPUT" + suffix) for suffix in _LAYER_SUFFIXES}
        layers = {suffix: features for suffix, features in layers.items() if features}
        return LayerInputs(
            Recipe(tuple(map(self.source, layers)), **self.values(OPTIONS.values())), list(layers.values())
        )

    def tell(self, sentences: Iterable[str], warnings: Iterable[str]) -> None:
        for sentence in sentences:
            self.feedback.pushInfo(sentence)
        for warning in warnings:
            self.feedback.pushWarning(warning)
