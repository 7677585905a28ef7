"""`make demo`: the demo survey gridded through the dock of the real desktop."""

import sys
import tempfile
from pathlib import Path

from .launch import in_desktop

CLICK_THROUGH = """
from helpers.desktop import *
fit_window()
dock = open_dock()
dock.load_demo()
dock.panel.grid.folder.setFilePath({folder!r})
press(dock, dock.run_button)
screenshot("demo")
print(*(text for _, text in messages()), sep="\\n")
plot = dock.panel.model.of_residuals.plot
print("Plots by", plot and plot.widget.__class__.__init__.__code__.co_filename)
raise SystemExit(bool(problems()) or not layer_named("Free-air").isValid())
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as profiles:
        status, printed = in_desktop(Path(profiles), CLICK_THROUGH.format(folder=str(Path(sys.argv[1]).resolve())))
    print(printed if status else f"{printed.splitlines()[0]}\nThe rasters are in {sys.argv[1]}.")
    sys.exit(status)
