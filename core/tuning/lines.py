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
from ..lines.collocation import LineCollocation
from ..lines.filters import GAINS
from ..lines.levelling import Levelling
from ..lines.model import LineModel
from ..lines.neighbours import Neighbours
from ..lines.noise import FIRST_WANDER, variances_of, wander_lengths, with_variances
from ..lines.observations import Gathered, Observations, gathered
from ..lines.stretches import GROSS, bad_stretches
from ..predict.base import Sites, merge
from ..predict.exact import MOST_EXACT_SITES
from ..recipe.fitted import BadStretch, Components, FittedLines, LineNoise
from ..recipe.plan import Plan
from ..reference.removal import Removal
from ..stations.stations import Places, Stations
from .blunders import GROSS_WEIGHT
from .clearance import Clearance
from .likelihood import DEEPEST, RATIO, STEP
from .line_likelihood import fit_line_model
from .residuals import check_not_explained

# Up to so many observations, one system is as quick as tiles.
_EXACT_UP_TO = 2600
# Points are thinned to so many between each and the nearest line, but to no fewer than so many in all. With 6, the
# land beside flights came out 0.5% worse.
_POINTS_TO_LINE, _FEWEST_KEPT = 16, 3000
_SCREENINGS = 3


@dataclass(frozen=True)
class LineFit:
    #: The lines' nodes, and the index of each one's observation.
    nodes: Stations
    of_node: Array
    clearance: Clearance
    levelling: Levelling
    #: Those that were weighed down.
    stretches: tuple[BadStretch, ...]

    @property
    def model(self) -> LineModel:
        return self.levelling.model

    @cached_property
    def collocation(self) -> LineCollocation:
        return LineCollocation(self.levelling)

    @property
    def weighed_down(self) -> Array:
        """For each observation."""
        return _gross(self.stretches, len(self.levelling.observations)) != 0

    @property
    def stored(self) -> FittedLines:
        kernel = self.model.kernel
        components = Components(kernel.depths, kernel.variances, kernel.floor)
        return FittedLines(components, self.model.noises, self.model.of_points, self.stretches)

    def points(self, places: Places) -> Points:
        return self.clearance.points(places)


def fit_lines(removal: Removal, plan: Plan, known: FittedLines | None, progress: Progress) -> LineFit:
    """`removal` has the nodes, and any points of their quantity."""
    nodes = removal.stations[removal.stations.is_node]
    clearance = Clearance(removal.stations, plan, removal.reduction.relief)
    observations, of_node = _gathered(removal, clearance)
    exact = _is_exact(len(observations), plan)

    def levelled(model: LineModel, stretches: tuple[BadStretch, ...], progress: Progress) -> LineFit:
        weighed = _weighed(observations, stretches).filtered(model.noises)
        levelling = Levelling(model, weighed, exact, progress.part(0, 1, "Levelling the lines"))
        return LineFit(nodes, of_node, clearance, levelling, stretches)

    if known:
        return levelled(_stored_model(known, removal.stations, len(observations)), known.stretches, progress)
    check_not_explained(removal)
    guess = _first_guess(observations, removal.stations, plan, clearance.floor(observations))
    sought = [] if plan.lines.filter == "none" else np.unique(nodes.of_lines("group")).tolist()
    model = fit_line_model(observations, guess, sought, progress.part(0, 0.5, "Fitting the lines' noise and filter"))
    fit = levelled(model, (), progress.part(0.5, 0.7))
    for number in range(_SCREENINGS if plan.blunders == "weigh" else 0):
        bad = [each for each in bad_stretches(fit.levelling, GROSS) if each.is_contradicted]
        if not bad:
            break
        stretches = fit.stretches + tuple(BadStretch(int(each.index[0]), len(each.index), each.miss) for each in bad)
        step = progress.part(0.7, 1).share(number, _SCREENINGS, "Fitting again without the bad stretches")
        weighed = _weighed(observations, stretches)
        # The first bad ones are the worst, and may have misled the search for the filter.
        model = fit_line_model(weighed, guess if number == 0 else model, sought * (number == 0), step.part(0, 0.6))
        fit = levelled(model, stretches, step.part(0.6, 1))
    return fit


def _is_exact(count: int, plan: Plan) -> bool:
    if plan.solver.name == "exact" and count > MOST_EXACT_SITES // 2:
        raise GravigridError(
            f"The exact solver takes at most {MOST_EXACT_SITES // 2:,} observations with lines, and there are "
            f"{count:,}. Choose the tiled or the automatic solver."
        )
    return plan.solver.name == "exact" or (plan.solver.name != "tiled" and count <= _EXACT_UP_TO)


def _gathered(removal: Removal, clearance: Clearance) -> Gathered:
    stations = removal.stations
    is_node = stations.is_node
    nodes = stations[is_node]
    removed = (removal.reduction.measured - removal.residual)[is_node]
    points = _merged_points(removal[~is_node & removal.sound], clearance, nodes)
    return gathered(nodes, clearance.points(nodes), removed, removal.residual[is_node], *points)


class _Merged(NamedTuple):
    sites: Sites
    layer: Array


def _merged_points(removal: Removal, clearance: Clearance, nodes: Stations) -> _Merged:
    """Each layer's means in squares as wide as the nodes lie apart, and ever fewer of them away from the lines.

    What that loses, the points' own solution gives.
    """
    side = float(nodes.of_lines("node_km").min())
    stations = removal.stations
    sites = Sites(clearance.of_stations(stations), removal.residual[:, None], stations.sigma**2)
    if not len(stations):
        return _Merged(sites, stations.layer)
    cell = cell_labels(Plane(sites.points.xyz).project(sites.points.xyz), side)
    _, first, label = np.unique(cell * len(stations.layer_names) + stations.layer, True, True)
    means = merge(replace(sites, variance=np.ones(len(sites))), label)
    variance = np.bincount(label, sites.variance) / np.bincount(label) ** 2
    distance, _ = point_tree(nodes.points.xyz).query(means.points.xyz)
    remoteness = distance / Neighbours(means.points.xyz, side).stands_for
    kept = remoteness <= max(_POINTS_TO_LINE, np.sort(remoteness)[:_FEWEST_KEPT][-1])
    return _Merged(replace(means, variance=variance)[kept], stations.layer[first[kept]])


def _gross(stretches: tuple[BadStretch, ...], count: int) -> Array:
    gross = np.zeros(count)
    for each in stretches:
        gross[each.first : each.first + each.length] += abs(each.miss)
    return gross


def _weighed(observations: Observations, stretches: tuple[BadStretch, ...]) -> Observations:
    more = GROSS_WEIGHT * _gross(stretches, len(observations)) ** 2
    return replace(observations, variance=observations.variance + more)


def _stored_model(known: FittedLines, stations: Stations, count: int) -> LineModel:
    fits = len(known.noises) == stations.line_groups and len(known.of_points) == len(stations.layer_names)
    fits = fits and len(known.components.depths) > 1 and all(0 <= each.first < count for each in known.stretches)
    if not fits or any(len(each.wander) != len(each.wander_km) or each.shape not in GAINS for each in known.noises):
        raise GravigridError("The fitted model's 'lines' is damaged. Remove it from the file.")
    kernel = Multiscale(*known.components, level=float(np.sum(known.components.variances)))
    return LineModel(kernel, known.noises, known.of_points)


def _first_guess(observations: Observations, stations: Stations, plan: Plan, floor: float) -> LineModel:
    """The prior's power law from the closest nodes to the survey's size, and noise of a tenth of the steps on lines."""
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
        noises.append(with_variances(noise, np.full(len(variances_of(noise)), size)))
    return LineModel(kernel, tuple(noises), (variances[0],) * len(stations.layer_names))
