"""What every predictor offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Callable

import numpy as np

from ..arrays import Array, chunks
from ..geometry import Points
from ..parallel import in_parallel
from ..progress import SILENT, Progress
from .sites import Estimate


class Predictor(ABC):
    """Predicts the value columns of its sites, one block of targets at a time."""

    #: The most targets that `block` should be given.
    block_size = 1024
    #: Whether neighbouring blocks differ slightly, so that on a raster they must fade into one another.
    blends = False
    #: A spacing in km at which samples of the estimate give the rest of it by a spline; 0 if there is none.
    smooth_step = 0.0

    @abstractmethod
    def block(self, targets: Points, core: Array | None = None) -> Estimate:
        """A pure function: blocks run on any thread and in any order. Targets outside `core` count for less."""

    @abstractmethod
    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        """Each site predicted from the others."""

    def crowding(self, centres: Array, radii: Array) -> Array:
        """How many times too many stations each ball of targets has around it for one block."""
        return np.zeros(len(centres))

    def groups(self, targets: Points) -> list[Array]:
        """The indices of the targets that make up each block."""
        return [np.arange(part.start, part.stop) for part in chunks(len(targets), self.block_size)]

    def predict(self, targets: Points, progress: Progress = SILENT) -> Estimate:
        groups = self.groups(targets)
        return assemble(groups, in_parallel(lambda group: self.block(targets[group]), groups, progress))


def assemble(groups: list[Array], parts: Iterable[Estimate]) -> Estimate:
    """The estimates of groups of targets, back in the targets' order."""
    estimates = list(parts)
    order = np.argsort(np.concatenate(groups))
    return Estimate(
        np.concatenate([part.values for part in estimates])[order],
        np.concatenate([part.variance for part in estimates])[order],
    )


def compact_groups(targets: Points, crowding: Callable[[Array, Array], Array], most: int) -> list[Array]:
    """Halve the targets in space until no group is too large or too crowded."""
    done, open_groups = [], [np.flatnonzero(targets.kind == kind) for kind in np.unique(targets.kind)]
    while open_groups:
        positions = [targets.xyz[group] for group in open_groups]
        low = np.array([xyz.min(axis=0) for xyz in positions])
        high = np.array([xyz.max(axis=0) for xyz in positions])
        centres = (low + high) / 2
        radii = np.sqrt([((xyz - centre) ** 2).sum(axis=1).max() for xyz, centre in zip(positions, centres)])
        crowded = (crowding(centres, radii) > 1) & (radii > 0)
        halves = []
        for group, xyz, extent, split in zip(open_groups, positions, high - low, crowded):
            if split or len(group) > most:
                halves += np.array_split(group[np.argsort(xyz[:, extent.argmax()], kind="stable")], 2)
            else:
                done.append(group)
        open_groups = halves
    return done
