"""Draws every kind of series under PyQt6, and clicks in the picture."""

import numpy as np
from gravigrid.core.report.content import Chart, Series
from gravigrid.ui.plot import Plot
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

if __name__ == "__main__":
    import pyqtgraph

    application, clicks, x = pyqtgraph.mkQApp(), [], np.geomspace(1, 100, 9)
    plot = Plot(pyqtgraph, lambda *at: clicks.append(at), clicks.append)
    plot.widget.show()
    styles = ("line", "dashed", "thin", "points", "marker", "bars", "band")
    plot.draw(Chart("", "x", "y", [Series(style, x, x, style, top=2 * x) for style in styles]))
    plot.highlight(x, x)
    picture = plot.widget.grab().toImage()
    assert len({picture.pixel(column, picture.height() // 2) for column in range(picture.width())}) > 3
    plot.draw(Chart("", "x", "y", [], True, True, (x, x, np.eye(9)), [(10, 10, "text")]))
    application.processEvents()
    QTest.mouseClick(plot.widget.viewport(), Qt.MouseButton.LeftButton)
    assert 5 < clicks[0][0] < 20
    print(pyqtgraph.Qt.QT_LIB)
