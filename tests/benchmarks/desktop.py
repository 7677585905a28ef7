"""Load time, responsiveness and memory in the real desktop."""

from helpers.launch import in_desktop

from .measure import has_data, heading

_INSIDE = """
import gc, resource, time
from helpers.desktop import *
from helpers.surveys import new_mexico

def say(name, text):
    print(f"| {name} | {text} |")

def say_timed(name):
    say(name, f"{time.perf_counter() - began:.1f} s; longest pause of the window {heart.longest:.2f} s")

def resident():
    gc.collect()
    return int(open("/proc/self/statm").read().split()[1]) * resource.getpagesize() / 1e6

def reload():
    qgis.utils.unloadPlugin("gravigrid")
    pause(0)
    began = time.perf_counter()
    qgis.utils.loadPlugin("gravigrid") and qgis.utils.startPlugin("gravigrid")
    return time.perf_counter() - began

say("loading the plugin", f"{reload():.3f} s")
dock = open_dock()
lon, lat, value, height = new_mexico()
layer = point_layer(lon, lat, height=height, anomaly=value)
dock.panel.set_values({"cell": "0.01deg", "region": "-108/-105/31.8/34.8"})
previews = []
dock.runs.preview.arrived.connect(lambda _: previews.append(time.perf_counter() - began))
for name, change in (
    ("New Mexico, the first run, to 300 × 300 cells", lambda: None),
    ("again, with contours", lambda: dock.panel.set_values({"contours": 10.0})),
    ("again, without a suspect", lambda: exclude(dock, "L1:5")),
):
    change()
    settle(dock)
    heart, began = Heartbeat(), time.perf_counter()
    press(dock, dock.run_button)
    say_timed(name)
say("the first run's preview", f"after {previews[0]:.1f} s")
reset()
station_layer(100_000)
heart, began = Heartbeat(), time.perf_counter()
settle(dock)
say_timed("reading 100,000 features")
reset()
station_layer(600)
sizes = []
for cycle in range(60):
    dock = open_dock()
    click(dock.run_button)
    wait_until(lambda: dock.progress.value() > 5)
    click(dock.cancel_button)
    settle()
    del dock
    reload()
    sizes.append(resident())
say("memory over 50 cycles of start, cancel and reload", f"{sizes[9]:.0f} to {sizes[-1]:.0f} MB")
"""


def run(folder):
    if has_data():
        heading("In the desktop", "result")
        print(in_desktop(folder / "qgis", _INSIDE, with_packages=False)[1])
