"""Terrain corrections against closed forms, Harmonica and the USGS; their speed; and what they gain in gridding."""

import time
import warnings
from dataclasses import replace

import gravigrid as api
import harmonica
import numpy as np
from gravigrid.core.base.arrays import rms
from gravigrid.core.base.progress import SILENT
from gravigrid.core.formats.csv_writer import write_csv
from gravigrid.core.formats.gdal import RasterInfo, backend
from gravigrid.core.formats.raster_reader import read_raster
from gravigrid.core.formats.vectors import read_table
from gravigrid.core.stations.stations import Places
from gravigrid.core.terrain.fine_dem import Window
from gravigrid.core.terrain.near_zone import near_zone
from gravigrid.core.terrain.rings import BentStand
from gravigrid.core.terrain.squares import Stand
from helpers import terrain
from helpers.faults import FAULTS
from helpers.surveys import DATA
from helpers.terrain import METRES, RADIUS, corrections, places, relief_of, write_dem

from .measure import gravigrid, has_data, heading, row

FINE, FAR = (str(DATA / "clear-lake" / name) for name in ("dem-3s.tif", "dem-15s.tif"))
CAP_KM = 166.735


def run(folder):
    closed_forms(folder / "dem.tif")
    if has_data():
        survey = clear_lake()
        against_harmonica(survey)
        against_usgs(survey, folder)
        held_out(survey)
        relief_and_water(folder)
    large(folder)


def clear_lake():
    table = read_table(str(DATA / "clear-lake" / "gravity.csv"), "", SILENT)
    names = {"lon": "lonWGS84", "lat": "latWGS84"} | {name: name for name in ("FAA", "SBA", "TTC", "CBA", "ISO")}
    columns = {name: table.numbers(table.index(column)) for name, column in names.items()}
    columns["height"] = (columns["FAA"] - columns["SBA"]) / 0.1119
    return {name: column[np.isfinite(columns["height"])] for name, column in columns.items()}


def closed_forms(path):
    heading("Closed form", "mGal", "Worst miss (%)")

    def compare(name, dem, at, km, expected):
        found = corrections(dem, at, km).correction.at(2670)
        row(name, f"{np.max(expected):.3g}", float(100 * abs(found / expected - 1).max()))

    for height, base, cell in ((1000, 1000, 30), (500, 5000, 90)):
        dem = write_dem(path, lambda x, y, h=height, b=base: np.maximum(h * (1 - np.hypot(x, y) / b), 0), cell, 151)
        name = f"Top of a cone, {height} m high, {base} m in radius, {cell} m cells"
        compare(name, dem, places(0, 0, height), base / 1e3, terrain.cone_top(height, base))
    dem = write_dem(path, lambda x, y: 500.0 * (x > 0), 10, 1100)
    for away in ([20, 30], [50, 80, 130, 200, 350, 500, 700, 1000, 1500]):
        at = places([*np.negative(away), *away], 3, np.repeat([0, 500], len(away)))
        name = f"Foot and top of a 500 m cliff, {' to '.join(map(str, sorted({away[0], away[-1]})))} m away, 10 m cells"
        compare(name, dem, at, 3.5, [terrain.beside_cliff(500, each, 3500) for each in away] * 2)
    for name, ground, density in (("2000 m of rock under an aircraft", 0, 2670), ("a sea 3000 m deep", -3000, 1640)):
        dem, top = write_dem(path, lambda x, y, g=ground: g + 0 * x, 900, 400), 0 if ground else 2000
        cap = density * terrain.spherical_cap(ground, top, top)
        compare(f"Spherical cap, {name}", dem, places(100, 200, top), CAP_KM, cap)


def against_harmonica(survey, count=12):
    """Harmonica gets every cell: prisms for the fine DEM, and tesseroids beyond it."""
    everywhere = Places(survey["lon"], survey["lat"], survey["height"], np.zeros(len(survey["lon"]), int))
    start = time.process_time()
    corrections(FINE, everywhere, CAP_KM, FAR)
    own = time.process_time() - start
    fine, far = (read_raster(path, survey["lon"], survey["lat"], 200) for path in (FINE, FAR))
    # Spread over the sizes of the corrections, and moved to cell centres, where the near zone is whole cells.
    sample = everywhere[np.argsort(survey["TTC"])[np.linspace(0, len(everywhere) - 1, count).astype(int)]]
    rows, columns = np.round(fine.grid.index(sample.lon, sample.lat)).astype(int)
    at = Places(fine.grid.x(columns), fine.grid.y(rows), fine.values[rows, columns].astype(float), sample.kind)
    relief = relief_of(FINE, at, FAR)
    cells = relief.sheet(1, Window(*map(range, fine.grid.shape)), SILENT)
    stand = replace(BentStand.unbent(Stand.on(relief.grid, at)), bend_radius=np.ones(count))
    near = terrain.G_RHO * near_zone(cells, stand, np.inf).ground
    found = corrections(FINE, at, CAP_KM, FAR).correction.at(2670) - near
    west, east, south, north = fine.grid.edges
    lon, lat = far.grid.lon_lat(slice(0, far.grid.shape[0]))
    beyond = (lon < west) | (lon > east) | (lat < south) | (lat > north)
    inner = (*fine.grid.lon_lat(slice(0, fine.grid.shape[0])), fine.values.ravel(), fine.grid.dx)
    outer = (lon[beyond], lat[beyond], far.values.ravel()[beyond], far.grid.dx)
    stations = list(zip(at.lon, at.lat, at.height))
    _prisms(*outer, *stations[0])
    prisms, seconds = np.array([_prisms(*inner, *each) for each in stations]).T
    seconds = seconds.mean() + _prisms(*outer, *stations[0])[1]
    miss = found - prisms - [_tesseroids(*outer, *each) for each in stations]
    heading("Clear Lake beyond the near zone", "Corrections (mGal)", "Mean miss", "Largest miss")
    row(f"Against Harmonica, {count} stations", f"{found.min():.1f} to {found.max():.1f}", miss.mean(), abs(miss).max())
    heading("Clear Lake's corrections", "CPU seconds")
    row(f"Gravigrid, {len(everywhere):,} stations", own)
    row(f"Harmonica's prisms, from {count} stations", f"{seconds * len(everywhere):,.0f}")


def _within(lon, lat, x, y):
    across = np.cos(np.radians((lat + y) / 2))
    east, north = (lon - x) * across * METRES, (lat - y) * METRES
    return east, north, np.hypot(east, north) < CAP_KM * 1e3


def _prisms(lon, lat, top, cell, x, y, height):
    """The correction, and the CPU seconds that Harmonica took."""
    east, north, used = _within(lon, lat, x, y)
    used &= (np.maximum(abs(lon - x), abs(lat - y)) > 2.5 * cell) & (top != height)
    east, north, top, dy = east[used], north[used], top[used] - height, cell * METRES / 2
    dx, drop = dy * np.cos(np.radians(lat[used])), (east**2 + north**2) / (2 * RADIUS)
    sides = east - dx, east + dx, north - dy, north + dy, np.minimum(top, 0) - drop, np.maximum(top, 0) - drop
    prisms, density, start = np.column_stack(sides), -2670.0 * np.sign(top), time.process_time()
    found = harmonica.prism_gravity((0, 0, 0), prisms, density, "g_z", parallel=False, disable_checks=True)
    return float(found), time.process_time() - start


def _tesseroids(lon, lat, top, cell, x, y, height):
    used = _within(lon, lat, x, y)[2] & (top != height)
    lon, lat, top, half = lon[used], lat[used], top[used].astype(float), cell / 2
    ends = RADIUS + np.minimum(top, height), RADIUS + np.maximum(top, height)
    bodies = np.column_stack([lon - half, lon + half, lat - half, lat + half, *ends])
    density = 2670.0 * np.sign(height - top)
    return float(harmonica.tesseroid_gravity((x, y, RADIUS + height), bodies, density, "g_z", parallel=False))


def against_usgs(survey, folder):
    theirs = {
        "terrain_correction": survey["TTC"],
        "curvature": survey["SBA"] + survey["TTC"] - survey["CBA"],
        "isostatic_correction": survey["CBA"] - survey["ISO"],
    }
    given = survey["lon"], survey["lat"], survey["FAA"], survey["height"]
    beyond = {"Nothing": "none", "The built-in relief": "", "The 15″ DEM, and the built-in relief": FAR}
    heading("Beyond the 3″ DEM", *(f"`{name}`" for name in theirs))
    for name, far in beyond.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = api.convert(*given, dem=FINE, far_dem=far, crust_thickness="25km")
        row(
            name,
            *(f"{np.mean(found[key] - each):.2f} ± {np.std(found[key] - each):.2f}" for key, each in theirs.items()),
        )
    miss = found["terrain_correction"] - survey["TTC"]
    far_off = abs(miss - np.median(miss)) > 1.5
    heading("Stations", "Count", "Ours lower", "Median correction", "Median stated error", "Median m off the DEM")
    for name, which in (("Over 1.5 mGal from the median miss", far_off), ("The others", ~far_off)):
        medians = survey["TTC"], found["terrain_correction_sigma"], abs(found["above_dem"])
        row(name, which.sum(), (miss[which] < 0).sum(), *(np.median(each[which]) for each in medians))


def relief_and_water(folder):
    """The cases of ../shared/faults whose complete Bouguer anomalies are 0."""
    heading("Case", "Largest miss of `convert`", "Inside the band", "Largest miss in the grid", "Inside the band")
    for case in sorted(path.parent for path in FAULTS.glob("*/case.txt") if "gravigrid convert" in path.read_text()):
        words = (case / "case.txt").read_text().splitlines()[0].split()[2:-2]
        given = [case / word if (case / word).exists() else word for word in words]
        gravigrid("convert", *given, "-o", folder / "out.csv")
        gravigrid("grid", *given, "--predict complete-bouguer -o", folder / "out")
        out = np.genfromtxt(folder / "out.csv", delimiter=",", names=True)
        anywhere = np.loadtxt(case / "stations.csv", delimiter=",", skiprows=1).T[:2]
        rasters = [read_raster(str(folder / "out" / f"{name}.tif"), *anywhere).values for name in ("anomaly", "error")]
        cells = []
        for miss, error in ((out["complete_bouguer"], out["complete_bouguer_sigma"]), rasters):
            cells += [f"{abs(miss).max():.3f}", f"{np.mean(abs(miss) < 1.96 * error):.0%}"]
        row(case.name, *cells)


def held_out(survey, folds=5):
    heading("Clear Lake's free-air anomalies, held out", "Mean absolute miss", "RMS", "Inside the 95% band")
    fold = np.random.default_rng(0).permutation(len(survey["lon"])) % folds
    for name, options in (
        ("`--height-slope auto`", {"height_slope": "auto"}),
        ("`--dem`", {"dem": FINE}),
    ):
        miss, error = np.zeros((2, len(fold)))
        for out in (fold == each for each in range(folds)):
            field = api.fit(*(survey[key][~out] for key in ("lon", "lat", "FAA", "height")), **options)
            predicted, _, error[out] = field.predict(*(survey[key][out] for key in ("lon", "lat", "height")))
            miss[out] = survey["FAA"][out] - predicted
        row(name, abs(miss).mean(), rms(miss), f"{np.mean(abs(miss) < 1.96 * error):.1%}")


def large(folder, side=10_000, count=100_000):
    """A DEM of 1″ that repeats a tile of mountains."""
    tile, cell = terrain.mountains(1000, 30, 0.25, seed=0).astype(np.float32), 1 / 3600
    info = RasterInfo((side, side), (0, cell, 0, side * cell, 0, -cell), "EPSG:4326", 1.0, 0.0)
    with backend().create_geotiff(str(folder / "large.tif"), info, "float32", -9999, "m", {}) as write:
        for first in range(0, side, len(tile)):
            write(first, np.tile(tile, side // len(tile)))
    rows, columns = np.random.default_rng(0).integers(0, side, (2, count))
    stations = {"lon": (columns + 0.5) * cell, "lat": (side - rows - 0.5) * cell, "value": np.zeros(count)}
    write_csv(folder / "large.csv", {**stations, "height": tile[rows % len(tile), columns % len(tile)]})
    heading("`convert`, with isostasy", "Seconds", "Peak MB")
    options = "--value value --height height --dem", folder / "large.tif", "-o", folder / "large-out.csv"
    row(f"{count:,} stations, {side**2:,} cells", *gravigrid("convert", folder / "large.csv", *options))
