"""The algorithms that return points with new fields."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, ClassVar

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsGeometry,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterField,
    QgsWkbTypes,
)

from ...core.base.errors import GravigridError
from ...core.base.progress import Progress
from ...core.recipe.choices import OPTIONS, REDUCTION_OPTIONS
from ...core.recipe.job_options import JOB_OPTIONS
from ...core.recipe.quantities import CONVERTIBLE, FUNCTIONALS
from ...core.recipe.recipe import Recipe
from ...core.recipe.source import SOURCE_OPTIONS, Source
from ..compat import number_field
from ..translation import tr
from .base import Algorithm


class _PointAlgorithm(Algorithm):
    #: The parameter that has the points, which are copied to the output.
    points: ClassVar[str] = "INPUT"

    def added(self, table: Any, progress: Progress) -> Any:
        raise NotImplementedError

    def add_sink(self) -> None:
        self.addParameter(QgsProcessingParameterFeatureSink("OUTPUT", tr("Points")))

    def add_quantity(self, allowed: Any, default: str) -> None:
        option = SOURCE_OPTIONS["quantity"]
        self.add_options([replace(option, choices={key: option.choices[key] for key in allowed}, default=default)])

    def compute(self, progress: Progress) -> dict[str, Any]:
        features = self.features(self.points)
        table = features.table(None, progress.part(0, 0.1))
        added = self.added(table, progress.part(0.1, 0.9))
        self.tell([], added.warnings)
        fields, taken = QgsFields(features.fields), {name.lower() for name in features.fields.names()}
        for name in added.columns:
            while name in taken:
                name += "_2"
            fields.append(number_field(name))
        source = features.source
        sink, target = self.parameterAsSink(
            self.given, "OUTPUT", self.context, fields, QgsWkbTypes.singleType(source.wkbType()), source.sourceCrs()
        )
        kept = None if added.rows is None else set(added.rows.tolist())
        for feature in source.getFeatures(QgsFeatureRequest()):
            first = int(table.rows.searchsorted(feature.id()))
            for row, part in enumerate(feature.geometry().asGeometryCollection() or [QgsGeometry()], first):
                if kept is None or row in kept:
                    values = [float(column[row]) for column in added.columns.values()]
                    copy = QgsFeature(fields)
                    copy.setGeometry(part)
                    copy.setAttributes(
                        feature.attributes() + [None if math.isnan(value) else value for value in values]
                    )
                    if not sink.addFeature(copy):
                        raise GravigridError(f"Cannot write the points: {sink.lastError()}")
            progress(0.95)
        return {"OUTPUT": target}


class Predict(_PointAlgorithm):
    key, title, points = "predict", "Predict at points", "POINTS"
    summary = (
        "Predicts at each point: 'predicted', 'error' of the field, and 'error_total' with the noise of a new "
        "observation. With the result set to gravity it gives gravity at bench marks; as a levelling line, in the "
        "order of the feature ids, also the gravity corrections in m."
    )

    def define(self) -> None:
        self.add_points("POINTS", tr("Points to predict at"))
        self.addParameter(
            QgsProcessingParameterField("AT_HEIGHT", tr("Their height (m)"), None, "POINTS", optional=True)
        )
        self.add_recipe("predict")
        self.add_options([OPTIONS["grid_height"]])
        self.add_sink()

    def added(self, table: Any, progress: Progress) -> Any:
        from ...core.jobs.points import predict_points
        from ...core.stations.reading import places_in

        places = places_in(table, Source(height=self.parameterAsString(self.given, "AT_HEIGHT", self.context)))
        return predict_points(self.inputs(), self.job_options(), places, progress)


class Synthesise(_PointAlgorithm):
    key, title = "synth", "Evaluate a gravity model"
    summary = (
        "Adds the field 'model': a band of a spherical-harmonic model, less the GRS80 normal field, at each point and "
        "its height. EGM2008 to degree 2190 and EGM96 to degree 360 are built in."
    )

    def define(self) -> None:
        self.add_points("INPUT", tr("Points"))
        self.add_quantity(FUNCTIONALS, "anomaly")
        self.add_options(
            [SOURCE_OPTIONS["height"], SOURCE_OPTIONS["height_unit"], JOB_OPTIONS["degree"], OPTIONS["model"].shown()]
        )
        self.add_sink()

    def added(self, table: Any, progress: Progress) -> Any:
        from ...core.jobs.points import synthesise_at
        from ...core.stations.reading import places_in

        source, model = self.source(), self.values(OPTIONS.values())["model"]
        return synthesise_at(places_in(table, source), model, self.job_options().degree, source.quantity, progress)


class Convert(_PointAlgorithm):
    key, title = "convert", "Convert gravity and anomalies"
    summary = (
        "From any one of them, adds observed gravity, the free-air anomaly and the simple Bouguer anomaly on GRS80, in "
        "mGal, each with its sigma. With a DEM, also the terrain correction, the curvature, and the complete Bouguer "
        "and isostatic anomalies."
    )

    def define(self) -> None:
        self.add_points("INPUT", tr("Stations"))
        self.add_quantity(CONVERTIBLE, "gravity")
        columns = (
            "value",
            "height",
            "sigma",
            "unit",
            "height_unit",
            "terrain_correction",
            "normal_gravity",
            "gravity_datum",
            "height_datum",
            "platform",
            "water_depth",
        )
        self.add_options(SOURCE_OPTIONS[name] for name in columns)
        shown = "density", "height_sigma", "far_dem"
        self.add_options(OPTIONS[name].shown() if name in shown else OPTIONS[name] for name in REDUCTION_OPTIONS)
        self.add_sink()

    def added(self, table: Any, progress: Progress) -> Any:
        from ...core.jobs.points import convert_at

        return convert_at(table, self.source(), Recipe(**self.values(OPTIONS.values())), progress)


class Thin(_PointAlgorithm):
    key, title = "thin", "Thin stations"
    summary = "Keeps the station nearest to the middle of each square, so that the survey has a wider, even spacing."

    def define(self) -> None:
        self.add_points("INPUT", tr("Stations"))
        self.add_options([JOB_OPTIONS["spacing"]])
        self.add_sink()

    def added(self, table: Any, progress: Progress) -> Any:
        from ...core.jobs.points import thin
        from ...core.stations.reading import places_in

        return thin(places_in(table, Source()), self.job_options().spacing)


POINT_ALGORITHMS = (Predict, Synthesise, Convert, Thin)
