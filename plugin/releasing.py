"""Letting go of the files under layers, since Windows cannot replace a file that is open."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from qgis.core import QgsDataProvider
from qgis.PyQt.QtCore import QCoreApplication, QEvent
from qgis.PyQt.QtXml import QDomDocument
from qgis.utils import iface


@contextmanager
def released(layers: Sequence[Any]) -> Iterator[None]:
    """The layers stay in the project without their files. If the block fails, they get them back."""
    options, earlier = QgsDataProvider.ProviderOptions(), []
    for canvas in iface.mapCanvases() if layers else ():
        canvas.waitWhileRendering()
    for layer in layers:
        style = QDomDocument()
        layer.exportNamedStyle(style)
        earlier.append((layer.source(), layer.providerType(), layer.crs(), style))
        layer.setDataSource("", layer.name(), layer.providerType(), options)
    # QGIS closes its pooled connections to a GeoPackage only then.
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    try:
        yield
    except BaseException:
        for layer, (source, provider, crs, style) in zip(layers, earlier):
            layer.setDataSource(source, layer.name(), provider, options)
            layer.importNamedStyle(style)
            layer.setCrs(crs)
            layer.triggerRepaint()
        raise
