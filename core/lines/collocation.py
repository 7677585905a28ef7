"""The field, or any functional of it, from levelled lines.

With c the covariances of a target with the observations, z = L⁻¹c and Z = L⁻¹X in the terms of levelling.py, the
prediction is zᵀL⁻¹(y − Xβ). Its error variance is C0 − zᵀz + zᵀZΣZᵀz, of which the last term is what stays unknown
of the lines' biases and drifts.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Callable, NamedTuple

import numpy as np

from ..base import linalg
from ..base.arrays import Array, chunks
from ..base.geometry import Points, point_tree
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..predict.base import Estimate, Predictor
from ..predict.lattice import Interpolation
from ..predict.tiles import Cover, Tiling, Under
from .field import Functionals, SeenField
from .levelling import Levelling

# A tile has at most so many observations under it, and takes so many in all. That comes within a tenth of the
# error of the exact solution.
_UNDER_TILE, _IN_SYSTEM = 450, 900
_BLEND = 0.15
# The systems of so many tiles, of 7 MB each, are kept from the self-check for the grid.
_KEPT_SYSTEMS = 24
# The lattice has so many nodes to the depth of the shallowest component, across and upwards.
_LATTICE_NODES = 2.5
# A wider one has at least so many between a target and the nearest observation.
_NODES_TO_DATA = 5
_TARGETS_AT_ONCE = 256

Wanted = Callable[[SeenField, Points], Functionals]


class Estimates(NamedTuple):
    """Of several quantities at each target: (targets, quantities), and (targets, quantities, quantities)."""

    values: Array
    covariance: Array


class Joint(NamedTuple):
    """From all observations, and with the same covariance from the points alone."""

    all: Estimates
    points: Estimates
    #: The part of the first one's covariance that comes from the biases and drifts.
    of_levelling: Array


class _System:
    def __init__(self, levelling: Levelling, index: Array, whitener: Array) -> None:
        observations = levelling.observations[index]
        self._field = SeenField(levelling.model.kernel, observations)
        self._whitener = whitener
        self._values = whitener @ levelling.levelled[index]
        # The points come first, so the first rows of L⁻¹ are those of the points alone.
        self._points = np.count_nonzero(observations.line < 0)
        unknowns, design = levelling.design_of(index)
        sizes, axes = np.linalg.eigh(levelling.covariance[np.ix_(unknowns, unknowns)])
        self._unlevelled = linalg.product(whitener, linalg.product(design, axes * np.sqrt(np.maximum(sizes, 0))))

    def rows(self, wanted: Wanted, targets: Points) -> Array:
        """For each target, the numbers of a `Joint` in a row."""
        found = []
        for part in chunks(len(targets), _TARGETS_AT_ONCE):
            cross, prior = wanted(self._field, targets[part])
            flat = linalg.times_lower(self._whitener, np.ascontiguousarray(cross.reshape(-1, cross.shape[2])))
            unlevelled = linalg.product(flat, self._unlevelled).reshape(*cross.shape[:2], -1)
            whitened = flat.reshape(cross.shape)
            of_points = whitened[..., : self._points]
            of_levelling = _products(unlevelled)
            numbers = [
                np.einsum("qto,o->tq", whitened, self._values),
                prior - _products(whitened) + of_levelling,
                np.einsum("qto,o->tq", of_points, self._values[: self._points]),
                prior - _products(of_points),
                of_levelling,
            ]
            found.append(np.hstack([each.reshape(len(prior), -1) for each in numbers]))
        return np.concatenate(found)


def _products(rows: Array) -> Array:
    return np.einsum("ato,bto->tab", rows, rows)


class LineCollocation(Predictor):
    def __init__(self, levelling: Levelling) -> None:
        self._levelling = levelling
        self._tree = point_tree(levelling.observations.centres.xyz)
        self.name = "exact" if len(levelling.blocks) == 1 else "tiled"
        self._systems: dict[int, _System] = {}

    @cached_property
    def _whole(self) -> _System:
        (block,) = self._levelling.blocks
        return _System(self._levelling, block.columns, block.whitener)

    @cached_property
    def _tiling(self) -> Tiling:
        return Tiling(self._levelling.neighbours.xy, _UNDER_TILE, _BLEND)

    def predict(self, targets: Points, progress: Progress = SILENT) -> Estimate:
        values, covariance = self.at_levels(targets, lambda at: [at], progress).all
        return Estimate(values, np.maximum(covariance[:, 0, 0], 0))

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        """The lines' observations, each predicted without its whole line."""
        miss, variance, noise = self._levelling.misses
        return Estimate((self._levelling.residual[-len(miss) :] - miss)[:, None], variance - noise)

    def at_levels(self, targets: Points, levels: Callable[[Points], Sequence[Points]], progress: Progress) -> Joint:
        """The field at the several heights that `levels` gives for the targets."""
        count = len(levels(targets[:1]))
        return self._evaluated(lambda field, at: field.values_at(levels(at)), count, targets, progress)

    def gradients(self, targets: Points, progress: Progress) -> Joint:
        return self._evaluated(SeenField.gradients_at, 3, targets, progress)

    def _evaluated(self, wanted: Wanted, count: int, targets: Points, progress: Progress) -> Joint:
        groups, lattices = self._lattices(targets)
        nodes = [each.nodes for each in lattices]
        every = Points.joined(nodes)
        at_nodes = np.split(self._rows(wanted, count, every, progress), np.cumsum(list(map(len, nodes)))[:-1])
        rows = np.empty((len(targets), at_nodes[0].shape[1]))
        for group, lattice, values in zip(groups, lattices, at_nodes):
            rows[group] = lattice(values)
        square = count * count
        parts = np.split(rows, np.cumsum([count, square, count, square]), axis=1)
        covariances = [each.reshape(-1, count, count) for each in (parts[1], parts[3], parts[4])]
        return Joint(Estimates(parts[0], covariances[0]), Estimates(parts[2], covariances[1]), covariances[2])

    def _lattices(self, targets: Points) -> tuple[list[Array], list[Interpolation]]:
        """Further from the observations the prediction is smoother, and the lattice wider."""
        finest = self._levelling.model.kernel.depths[0] / _LATTICE_NODES
        distance, _ = self._tree.query(targets.xyz, eps=0.1)
        doublings = np.log2(np.maximum(distance / (_NODES_TO_DATA * finest), 1)).astype(np.int64)
        groups = [np.flatnonzero(doublings == each) for each in np.unique(doublings)]
        lattices = []
        for group in groups:
            step, own = finest * 2.0 ** doublings[group[0]], targets[group]
            lattices.append(Interpolation(own, self._levelling.neighbours.plane, step, own.height.min(), 1000 * step))
        return groups, lattices

    def _rows(self, wanted: Wanted, count: int, targets: Points, progress: Progress) -> Array:
        if self.name == "tiled":
            return self._rows_in_tiles(wanted, count, targets, progress)
        whole = self._whole
        parts = list(chunks(len(targets), _TARGETS_AT_ONCE))
        return np.concatenate(list(in_parallel(lambda part: whole.rows(wanted, targets[part]), parts, progress)))

    def _rows_in_tiles(self, wanted: Wanted, count: int, targets: Points, progress: Progress) -> Array:
        levelling, tiling = self._levelling, self._tiling
        cover = Cover(tiling, levelling.neighbours.plane.project(targets.xyz))
        covered = list(cover.under(cover.tiles).items())
        every = np.arange(len(levelling.observations))

        def of_tile(item: tuple[int, Under]) -> Array:
            tile, under = item
            system = self._systems.get(tile)
            if system is None:
                index = levelling.neighbours.around(tiling.first[tile], tiling.last[tile], _IN_SYSTEM, every)
                system = _System(levelling, index, levelling.model.whitener(levelling.observations[index]))
                if len(self._systems) < _KEPT_SYSTEMS:
                    self._systems[tile] = system
            return system.rows(wanted, targets[under.index])

        sums = np.zeros((len(targets), 2 * count + 3 * count**2))
        total = np.zeros(len(targets))
        for (_, under), rows in zip(covered, in_parallel(of_tile, covered, progress)):
            sums[under.index] += under.weight[:, None] * rows
            total[under.index] += under.weight
        return sums / total[:, None]
