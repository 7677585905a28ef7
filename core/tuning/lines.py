"""A survey with lines, fitted and levelled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.geometry import Plane, Points, cell_labels, point_tree
from ..base.progress import Progress
from ..covariance.multiscale import Multiscale
from ..lines.bumps import find_bumps, in_bumps, with_bumps
from ..lines.collocation import LineCollocation
from ..lines.filters import GAINS
from ..lines.levelling import Levelling
from ..lines.limits import Limits, held_to, limits_of, safest_limits
from ..lines.model import LineModel
from ..lines.neighbours import Neighbours
from ..lines.noise import FIRST_WANDER, variances_of, wander_lengths, with_variances
from ..lines.observations import Gathered, Observations, gathered
from ..lines.roughness import with_roughness
from ..predict.base import Sites, merge
from ..predict.exact import MOST_EXACT_SITES
from ..recipe.fitted import BadStretch, Bump, Components, FittedLines, LineNoise
from ..recipe.plan import Plan
from ..reference.covariance_heights import CovarianceHeights
from ..reference.removal import Removal
from ..stations.stations import Places, Stations
from .likelihood import DEEPEST, RATIO, STEP
from .line_likelihood import fit_line_model
from .residuals import check_not_explained

# Up to so many observations, one system is as quick as tiles.
_EXACT_UP_TO = 2600
# Points are thinned to so many between each and the nearest line, but to no fewer than so many in all. With 6, the
# land beside flights came out 0.5% worse.
_POINTS_TO_LINE, _FEWEST_KEPT = 16, 3000


@dataclass(frozen=True)
class LineFit:
    #: The lines' nodes, and the index of each one's observation.
    nodes: Stations
    of_node: Array
    heights: CovarianceHeights
    #: For each group of lines, from direct evidence.
    limits: tuple[Limits, ...]
    bumps: tuple[Bump, ...]
    levelling: Levelling

    @property
    def model(self) -> LineModel:
        return self.levelling.model

    @cached_property
    def collocation(self) -> LineCollocation:
        return LineCollocation(self.levelling)

    @cached_property
    def weighed_down(self) -> Array:
        """For each observation, whether it lies in a bump."""
        return in_bumps(self.levelling.observations, self.bumps)

    @cached_property
    def stretches(self) -> tuple[BadStretch, ...]:
        """The unbroken runs of observations that are weighed down, the worst first."""
        index = np.flatnonzero(self.weighed_down)
        if not len(index):
            return ()
        heights = self.levelling.bump_heights
        breaks = (np.diff(index) > 1) | (np.diff(self.levelling.observations.line[index]) != 0)
        found = []
        for run in np.split(index, np.flatnonzero(breaks) + 1):
            worst = run[abs(heights[run]).argmax()]
            found.append(BadStretch(int(run[0]), len(run), float(f"{heights[worst]:.3g}")))
        return tuple(sorted(found, key=lambda each: -abs(each.miss)))

    @property
    def stored(self) -> FittedLines:
        kernel = self.model.kernel
        components = Components(kernel.depths, kernel.variances, kernel.floor)
        return FittedLines(components, self.model.noises, self.model.of_points, self.stretches, self.bumps)

    def points(self, places: Places) -> Points:
        return _of_one_kind(self.heights.points(places))


def fit_lines(removal: Removal, plan: Plan, known: FittedLines | None, progress: Progress) -> LineFit:
    """`removal` has the nodes, and any points of their quantity."""
    nodes = removal.stations[removal.stations.is_node]
    observations, of_node = _gathered(removal)
    exact = _is_exact(len(observations), plan)
    shown = limits_of(observations, nodes, removal.unit)
    limits = safest_limits(len(shown), removal.unit) if plan.covariance.is_safer else shown

    def prepared(model: LineModel, bumps: tuple[Bump, ...]) -> Observations:
        return with_roughness(with_bumps(observations, bumps), model.kernel.depths, ~in_bumps(observations, bumps))

    def levelled(model: LineModel, bumps: tuple[Bump, ...], seen: Observations, progress: Progress) -> LineFit:
        levelling = Levelling(model, seen.filtered(model.noises), exact, progress.part(0, 1, "Levelling the lines"))
        return LineFit(nodes, of_node, removal.heights, shown, bumps, levelling)

    if known:
        model = _stored_model(known, removal.stations, observations)
        return levelled(model, known.bumps or (), prepared(model, known.bumps or ()), progress)
    check_not_explained(removal)
    guess = _first_guess(observations, removal.stations, plan, removal.heights.floor, limits)
    sought = [] if plan.lines.filter == "none" else np.unique(nodes.of_lines("group")).tolist()
    seen = prepared(guess, ())
    models = fit_line_model(seen, guess, limits, sought, progress.part(0, 0.4, "Fitting the lines' noise and filter"))
    bumps: tuple[Bump, ...] = ()
    if plan.blunders == "weigh":
        first = levelled(models.robust, (), seen, progress.part(0.4, 0.6))
        bumps = find_bumps(first.levelling)
        if models.agree and not (bumps or plan.covariance.is_safer):
            return first
    if bumps:
        # They may have misled the search for the filter too.
        seen = prepared(guess, bumps)
        models = fit_line_model(seen, guess, limits, sought, progress.part(0.6, 0.8, "Fitting the bad stretches"))
    model = models.firm
    if plan.covariance.is_safer:
        noises = tuple(map(held_to, model.noises, limits))
        model = replace(model, kernel=model.kernel.roughened(RATIO * removal.gap_km), noises=noises)
    return levelled(model, bumps, seen, progress.part(0.8, 1))


def _is_exact(count: int, plan: Plan) -> bool:
    if plan.solver.name == "exact" and count > MOST_EXACT_SITES // 2:
        raise GravigridError(
            f"The exact solver takes at most {MOST_EXACT_SITES // 2:,} observations with lines, and there are "
            f"{count:,}. Choose the tiled or the automatic solver."
        )
    return plan.solver.name == "exact" or (plan.solver.name != "tiled" and count <= _EXACT_UP_TO)


def _of_one_kind(points: Points) -> Points:
    return replace(points, kind=np.zeros(len(points), np.int64))


def _gathered(removal: Removal) -> Gathered:
    stations = removal.stations
    is_node = stations.is_node
    nodes = stations[is_node]
    removed = (removal.reduction.measured - removal.residual)[is_node]
    points = _merged_points(removal[~is_node & removal.sound], nodes)
    return gathered(nodes, removal.heights.points(nodes), removed, removal.residual[is_node], *points)


class _Merged(NamedTuple):
    sites: Sites
    layer: Array


def _merged_points(removal: Removal, nodes: Stations) -> _Merged:
    """Each layer's means in squares as wide as the nodes lie apart, and ever fewer of them away from the lines.

    What that loses, the points' own solution gives.
    """
    side = float(nodes.of_lines("node_km").min())
    stations = removal.stations
    sites = Sites(stations.points, removal.residual[:, None], stations.sigma**2)
    if not len(stations):
        return _Merged(sites, stations.layer)
    sites = replace(sites, points=removal.heights.points(stations))
    cell = cell_labels(Plane(sites.points.xyz).project(sites.points.xyz), side)
    # Points in the air are merged only with those at about their height.
    storey = np.floor(np.where(stations.aloft, 1 + (sites.points.height - removal.heights.floor) / (100 * side), 0))
    cell = cell * int(storey.max() + 1) + storey.astype(np.int64)
    _, first, label = np.unique(cell * len(stations.layer_names) + stations.layer, True, True)
    means = merge(replace(sites, variance=np.ones(len(sites))), label)
    variance = np.bincount(label, sites.variance) / np.bincount(label) ** 2
    distance, _ = point_tree(nodes.points.xyz).query(means.points.xyz)
    remoteness = distance / Neighbours(means.points.xyz, side).stands_for
    kept = remoteness <= max(_POINTS_TO_LINE, np.sort(remoteness)[:_FEWEST_KEPT][-1])
    return _Merged(replace(means, variance=variance)[kept], stations.layer[first[kept]])


def _stored_model(known: FittedLines, stations: Stations, observations: Observations) -> LineModel:
    fits = len(known.noises) == stations.line_groups and len(known.of_points) == len(stations.layer_names)
    fits = fits and len(known.components.depths) > 1
    fits = fits and all(0 <= each.middle < len(observations) for each in known.bumps or ())
    if not fits or any(len(each.wander) != len(each.wander_km) or each.shape not in GAINS for each in known.noises):
        raise GravigridError("The fitted model's 'lines' is damaged. Remove it from the file.")
    kernel = Multiscale(*known.components, level=float(np.sum(known.components.variances)))
    return LineModel(kernel, known.noises, known.of_points)


def _first_guess(
    observations: Observations, stations: Stations, plan: Plan, floor: float, limits: tuple[Limits, ...]
) -> LineModel:
    """The prior's power law from the closest nodes to the survey's size, and noise within the `limits`.

    What nothing can measure, such as the bias of a lone line, stays as it is guessed: an equal share of the limit.
    """
    nodes = stations[stations.is_node]
    finest = float(nodes.of_lines("node_km").min())
    extent = float(np.linalg.norm(np.ptp(observations.centres.xyz, axis=0)))
    count = max(round(np.log(DEEPEST * extent / finest) / np.log(RATIO)), 2) + 1
    depths = finest * RATIO ** np.arange(count)
    variance = float(np.var(observations.residual))
    variances = variance * np.exp(STEP * (np.arange(count) - (count - 1)))
    kernel = Multiscale(tuple(depths.tolist()), tuple(variances.tolist()), floor)

    noises = []
    for group in range(stations.line_groups):
        own = nodes[nodes.of_lines("group") == group]
        if not len(own):
            noises.append(with_variances(LineNoise(), np.full(FIRST_WANDER, variance)))
            continue
        usual_km = float(np.median(np.bincount(own.line, own.step)[own.line]))
        lengths = wander_lengths(own.lines[own.line[0]].node_km, usual_km)
        filter_km = plan.lines.filter_km(float(np.median(own.of_lines("speed")))) or 0.0
        noise = LineNoise(filter_km=filter_km, wander_km=lengths, wander=(0.0,) * len(lengths))
        steps = np.diff(observations.residual[observations.group == group])
        size = max(float(np.median(steps**2)) / 10, 1e-6 * variance) if len(steps) else variance
        count = len(variances_of(noise))
        share = limits[group].error ** 2 / count
        noises.append(with_variances(noise, np.full(count, min(size, share)))._replace(bias=share, drift=share))
    return LineModel(kernel, tuple(noises), (variances[0],) * len(stations.layer_names))
