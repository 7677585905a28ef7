"""Options as Processing parameters, and back."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorLayer,
)

from ...core.recipe.option import Option
from ..compat import plain
from ..translation import tr

# What a choice without a default is called in a list.
_UNSET = "auto"


def parameter_for(option: Option, suffix: str = "", layer: str = "INPUT") -> QgsProcessingParameterDefinition:
    """Its name is the option's in capitals. Choices are words, as on the command line."""
    name, label = option.name.upper() + suffix, tr(option.label) + suffix.replace("_", " ")
    required = option.name == "value" and not suffix
    parameter: Any
    if option.kind == "column":
        parameter = QgsProcessingParameterField(name, label, parentLayerParameterName=layer, optional=not required)
        if required:
            # The dialog would otherwise offer the first field, which in a GeoPackage is the feature's id.
            parameter.setGuiDefaultValueOverride("")
    elif option.kind in ("choice", "choices"):
        many = option.kind == "choices"
        words = [_UNSET] * (option.default == "") + list(option.choices)
        parameter = QgsProcessingParameterEnum(
            name, label, words, many, None if many else option.default or _UNSET, many, True
        )
    elif option.kind in ("number", "integer") and not option.or_auto:
        types = QgsProcessingParameterNumber.Type
        kind = types.Double if option.kind == "number" else types.Integer
        parameter = QgsProcessingParameterNumber(
            name, label, kind, option.default, True, max(int(max(option.least, -1e9)), -1e9)
        )
    elif option.or_auto:
        parameter = QgsProcessingParameterString(name, label, f"{option.default:g}", optional=True)
    elif option.kind == "flag":
        parameter = QgsProcessingParameterBoolean(name, label, False)
    elif option.kind == "vector":
        parameter = QgsProcessingParameterVectorLayer(
            name, label, [QgsProcessing.SourceType.TypeVectorPolygon], optional=True
        )
    else:
        types = {
            "raster": QgsProcessingParameterRasterLayer,
            "file": QgsProcessingParameterFile,
            "crs": QgsProcessingParameterCrs,
        }
        parameter = types.get(option.kind, QgsProcessingParameterString)(
            name, label, defaultValue=option.default or None, optional=True
        )
    parameter.setHelp(tr(option.help))
    return advanced(parameter) if option.advanced or suffix else parameter


def advanced(parameter: Any) -> Any:
    parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return parameter


def is_grid_file(value: Any) -> bool:
    """A path is taken as it is, since Gravigrid reads grids that QGIS does not."""
    return isinstance(value, str) and os.path.isfile(value)


def value_of(algorithm: Any, option: Option, parameters: dict[str, Any], context: Any, suffix: str = "") -> Any:
    from ..layers import address_of, crs_text, polygon_file

    name = option.name.upper() + suffix
    given = parameters.get(name)
    if plain(given) in (None, ""):
        return option.default
    if option.kind == "raster":
        return given if is_grid_file(given) else address_of(algorithm.parameterAsRasterLayer(parameters, name, context))
    if option.kind == "vector":
        return polygon_file(algorithm.parameterAsVectorLayer(parameters, name, context))
    if option.kind == "crs":
        return crs_text(algorithm.parameterAsCrs(parameters, name, context))
    if option.kind == "choices" or (option.is_repeatable and isinstance(given, list)):
        return given
    if option.kind in ("number", "integer") and not option.or_auto:
        return algorithm.parameterAsDouble(parameters, name, context)
    if option.kind == "flag":
        return algorithm.parameterAsBoolean(parameters, name, context)
    text = algorithm.parameterAsString(parameters, name, context)
    return "" if option.kind == "choice" and option.default == "" and text == _UNSET else text
