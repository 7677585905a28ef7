"""A fine DEM and a coarse one as one surface, which is read piece by piece so that neither need fit in memory."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import ndimage

from ..base.addresses import file_name
from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.progress import Progress
from ..formats import crs
from ..formats.raster import Grid, Raster
from ..formats.raster_reader import read_grid, read_raster
from ..stations.stations import Places
from .squares import Level, Stand

#: The strides of sheets are the powers of this.
SHEET_STEP = 9
# The fine DEM is averaged in pieces of this many rows and columns. Wide ones suit files that are stored by row.
_PIECE = (81 * SHEET_STEP, 324 * SHEET_STEP)
_MOST_LATITUDE = 85

Window = tuple[range, range]


class Relief:
    """`grid` has the fine DEM's cells, which go on beyond its edges. Water stands up to the height `sea`."""

    def __init__(self, dem: str, far_dem: str, around: Places, sea: float, site: str = "") -> None:
        self.name = " and ".join(file_name(path) for path in (dem, far_dem) if path)
        self._dem, self._far_dem, self.sea, self._site = dem, far_dem, sea, site
        self._stored = read_grid(dem, around.lon, around.lat, site)
        self._far = read_grid(far_dem, around.lon, around.lat, site) if far_dem else None
        stand = Stand.on(self._stored, around)
        aspect = np.sort((stand.dy / stand.dx)[np.isfinite(stand.dy / stand.dx)])
        # Towards the poles, columns are joined so that the cells stay roughly square.
        self._joined = max(int(aspect[len(aspect) // 2]), 1) if len(aspect) else 1
        rows, columns = self._stored.shape
        self.grid = replace(self._stored, dx=self._stored.dx * self._joined, shape=(rows, -(-columns // self._joined)))
        self._pieces: dict[tuple[int, int], Array | None] = {}

    def reaches(self, places: Places, radius: float) -> Array:
        """Which places may have ground within `radius` m. The others can lie where the DEM's CRS does not hold."""
        stand = Stand.on(self.grid, places)
        near = _within(self.grid, stand, radius)
        if self._far:
            near |= _within(self._far, Stand.on(self._far, places), radius) & np.isfinite(stand.dx + stand.dy)
        if crs.is_geographic(self.grid.crs) and (abs(places.lat[near]) > _MOST_LATITUDE).any():
            raise GravigridError(
                f"Beyond {_MOST_LATITUDE}° of latitude, terrain corrections need the DEM in a polar projection."
            )
        return near & np.isfinite(stand.row + stand.column)

    def resolution(self, places: Places, stand: Stand) -> Array:
        """The side in m of the cells of the DEM that each place lies on."""
        fine = np.sqrt(stand.dx * stand.dy)
        if self._far is None:
            return fine
        far = Stand.on(self._far, places)
        return np.where(_within(self.grid, stand, 0), fine, np.fmax(fine, np.sqrt(far.dx * far.dy)))

    def sheet(self, stride: int, window: Window, progress: Progress) -> Level:
        """Squares of `stride` cells, in a window that counts such squares.

        The layers are the ground and its variance; where there is sea, the same with the water's surface; and where
        the DEMs have gaps, the share that they cover. The nearest heights fill the gaps.
        """
        rows, columns = window
        origin = rows.start * stride + (stride - 1) / 2, columns.start * stride + (stride - 1) / 2
        fine = self._cells(window) if stride == 1 else None
        if fine is not None and not np.isnan(fine).any() and not (self._far_dem and (fine == 0).any()):
            surfaces = [fine, np.maximum(fine, self.sea)][: 1 + (fine.min() < self.sea)]
            layers = [layer for each in surfaces for layer in (each, np.zeros_like(each))]
            return Level(1, 1, np.array(layers, np.float32), len(surfaces), origin)
        sums = self._averaged(stride, window, progress) if fine is None else self._powers(fine)
        grid = _part(self.grid, stride, window)
        if self._far_dem:
            self._add_far(sums, grid)
        known = sums[0] > 1e-3
        means = sums[1:5] / np.where(known, sums[0], 1)
        means[1::2] = np.maximum(means[1::2] - means[::2] ** 2, 0)
        means = means[: 4 if (means[2] - means[0]).max() > 0.01 else 2].astype(np.float32)
        if known.any() and not known.all():
            row, column = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
            means = means[:, row, column]
        shares = [sums[:1].astype(np.float32)] * bool(sums[0].min() < 1 - 1e-4)
        return Level(stride, stride, np.ascontiguousarray(np.concatenate([means, *shares])), len(means) // 2, origin)

    def _powers(self, heights: Array, factor: tuple[int, int] = (1, 1)) -> Array:
        """Means over blocks of 1, the ground, its square, the surface, its square, and whether it is at 0 m.

        All are 0 in a gap.
        """
        rows, columns = (size // step for size, step in zip(heights.shape, factor))

        def mean(layer: Array) -> Array:
            return layer.reshape(rows, factor[0], -1).mean(axis=1).reshape(rows, columns, -1).mean(axis=2)

        heights = heights[: rows * factor[0], : columns * factor[1]].astype(float)
        known, zero = np.isfinite(heights), heights == 0
        heights[~known] = 0
        ground = surface = [mean(heights), mean(heights**2)]
        if heights.min() < self.sea:
            np.maximum(heights, self.sea, out=heights)
            surface = [mean(heights), mean(heights**2)]
        return np.array([mean(known), *ground, *surface, mean(zero)])

    def _cells(self, window: Window) -> Array:
        """The fine DEM's heights, with NaN where it has none."""
        stored, rows = self._stored, window[0]
        columns = range(window[1].start * self._joined, window[1].stop * self._joined)
        heights = np.full((len(rows), len(columns)), np.nan, np.float32)
        for turn, inside in self._overlaps((rows, columns)):
            part = _part(stored, 1, inside)
            dem = read_raster(self._dem, *_outline(part), site=self._site)
            first = [
                round(each) for each in ((dem.grid.north - part.north) / part.dy, (part.west - dem.grid.west) / part.dx)
            ]
            top, left = inside[0].start - rows.start, inside[1].start + turn - columns.start
            values = dem.values[first[0] : first[0] + part.shape[0], first[1] : first[1] + part.shape[1]]
            heights[top : top + values.shape[0], left : left + values.shape[1]] = values
        return heights if self._joined == 1 else heights.reshape(len(rows), -1, self._joined).mean(axis=2)

    def _overlaps(self, window: Window) -> list[tuple[int, Window]]:
        """The parts of the file in a window of its cells, each with the columns of its turn round the Earth."""
        stored, found = self._stored, []
        period = round(360 / stored.dx) if crs.is_geographic(stored.crs) else 0
        for turn in {-period, 0, period}:
            rows = range(max(window[0].start, 0), min(window[0].stop, stored.shape[0]))
            columns = range(max(window[1].start - turn, 0), min(window[1].stop - turn, stored.shape[1]))
            found += [(turn, (rows, columns))] * bool(rows and columns)
        return found

    def _averaged(self, stride: int, window: Window, progress: Progress) -> Array:
        """The fine DEM's powers in squares. Each piece of it is read once, and kept at the first stride."""
        sums, factor = np.zeros((6, *map(len, window))), stride // SHEET_STEP
        spans = [
            range(each.start * stride // size, (each.stop * stride - 1) // size + 1)
            for each, size in zip(window, _PIECE)
        ]
        if not crs.is_geographic(self.grid.crs) or self.grid.shape[1] * self.grid.dx < 350:
            spans[1] = range(max(spans[1].start, 0), min(spans[1].stop, self.grid.shape[1] // _PIECE[1] + 1))
        spans[0] = range(max(spans[0].start, 0), min(spans[0].stop, self.grid.shape[0] // _PIECE[0] + 1))
        for key in progress.each(list(product(*spans))):
            piece = self._piece(key)
            if piece is None:
                continue
            targets = []
            for axis, (number, size, each) in enumerate(zip(key, piece.shape[1:], window), 1):
                target = (number * size + np.arange(size)) // factor - each.start
                starts = np.flatnonzero(np.diff(target, prepend=target[0] - 1))
                wanted = (target[starts] >= 0) & (target[starts] < len(each))
                piece = np.add.reduceat(piece, starts, axis).compress(wanted, axis)
                targets.append(target[starts][wanted])
            sums[:, targets[0][:, None], targets[1]] += piece / factor**2
        return sums

    def _piece(self, key: tuple[int, ...]) -> Array | None:
        row, column = key
        if (row, column) not in self._pieces:
            rows, columns = (range(number * size, (number + 1) * size) for number, size in zip(key, _PIECE))
            heights = self._cells((rows, columns))
            self._pieces[row, column] = None if np.isnan(heights).all() else self._powers(heights, (SHEET_STEP,) * 2)
        return self._pieces[row, column]

    def _add_far(self, sums: Array, grid: Grid) -> None:
        """The far DEM takes the share of each square that the fine one leaves, and puts a floor under its sea.

        A DEM of the land has the sea at exactly 0 m.
        """
        lacking = (sums[0] < 1 - 1e-6) | (sums[5] > 0)
        if not lacking.any():
            return
        lon, lat = (each[lacking.ravel()] for each in grid.lon_lat(slice(0, grid.shape[0])))
        far = read_raster(self._far_dem, *_outline(grid), site=self._site)
        wanted, given = (each.cell_km(np.array(each.shape[0] / 2)) for each in (grid, far.grid))
        across, down = (int(np.clip(a / b, 1, size)) for a, b, size in zip(wanted, given, far.grid.shape[::-1]))
        powers = self._powers(far.values, (down, across))[:5]
        blocks = replace(far.grid, dx=far.grid.dx * across, dy=far.grid.dy * down, shape=powers.shape[1:])
        row, column = np.nan_to_num(blocks.index(lon, lat), nan=-1e9)
        inside, sides = np.ones(len(row)), (wanted[1] / down / given[1], wanted[0] / across / given[0])
        for position, size, side in zip((row, column), blocks.shape, sides):
            inside *= np.clip((size / 2 - abs(position - (size - 1) / 2)) / side + 0.5, 0, 1)
        values = np.array([Raster("", blocks, each).at(row, column) for each in powers])
        if down == across == 1:
            # Finer squares than its cells are points on its surface, and have no variance.
            values[2::2] = values[1::2] ** 2 / np.maximum(values[0], 1e-9)
        sums[1:3, lacking] += (values[1:3] - values[3:5]) * inside * sums[5, lacking]
        sums[:5, lacking] += values * inside * (1 - sums[0, lacking])


def _within(grid: Grid, stand: Stand, margin: float) -> Array:
    rows, columns = grid.shape
    down, across = abs(stand.row - (rows - 1) / 2) - rows / 2, abs(stand.column - (columns - 1) / 2) - columns / 2
    return (down * stand.dy <= margin) & (across * stand.dx <= margin)


def _part(grid: Grid, stride: int, window: Window) -> Grid:
    dx, dy, (rows, columns) = grid.dx * stride, grid.dy * stride, window
    return Grid(
        grid.crs, grid.west + columns.start * dx, grid.north - rows.start * dy, dx, dy, (len(rows), len(columns))
    )


def _outline(grid: Grid) -> tuple[Array, Array]:
    """Longitudes and latitudes that span a grid."""
    rows, columns = (np.linspace(0, size - 1, 9) for size in grid.shape)
    x, y = np.meshgrid(grid.x(columns), grid.y(rows))
    return crs.transform(grid.crs, crs.WGS84, x.ravel(), y.ravel())
