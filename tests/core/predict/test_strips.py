"""Positions under boxes and tiles, against brute force."""

import numpy as np
import pytest
from gravigrid.core.predict.strips import Strips
from gravigrid.core.predict.tiles import Cover, Tiling


def layouts(seed):
    random = np.random.default_rng(seed)
    lattice = np.stack(np.meshgrid(np.arange(40.0), np.arange(30.0)), axis=-1).reshape(-1, 2)
    far_apart = np.vstack([random.normal(0, 0.01, (300, 2)), random.normal(3000, 10, (300, 2))])
    return random.uniform(-50, 50, (900, 2)), lattice, lattice[:40], lattice[::40], lattice[:1], far_apart


@pytest.mark.parametrize("seed", range(3))
def test_a_box_gets_each_of_its_positions_once(seed):
    random = np.random.default_rng(seed)
    for xy in layouts(seed):
        # Some boxes have a position on their edge.
        first = xy[random.integers(len(xy), size=50)] + random.choice([0.0, -3.3, 60.0, -200.0], (50, 2))
        last = first + random.choice([0.0, 0.005, 7.0, 5000.0], (50, 2))
        strips = Strips(xy)
        box, index = strips.near(first, last)
        assert np.array_equal(np.bincount(box, minlength=50), strips.counts(first, last))
        for number in range(50):
            found = index[box == number].tolist()
            inside = np.flatnonzero(((xy >= first[number]) & (xy <= last[number])).all(axis=1))
            assert len(set(found)) == len(found) and set(inside.tolist()) <= set(found)


def test_tiles_cover_every_position_with_their_smoothsteps():
    for stations in layouts(4):
        tiling = Tiling(stations, 60, 0.1)
        xy = np.vstack([stations, np.random.default_rng(5).uniform(-400, 400, (500, 2))])
        cover = Cover(tiling, xy)
        covered = cover.under(cover.tiles)
        total = np.zeros(len(xy))
        for tile in tiling.owned:
            inside_edge = 0.5 - abs((xy - tiling.low[tile]) / tiling.size[tile] - 0.5)
            t = np.clip(0.5 + inside_edge / (2 * tiling.blend[tile]), 0, 1)
            found = np.zeros(len(xy))
            if tile in covered:
                found[covered[tile].index] = covered[tile].weight
            np.testing.assert_allclose(found, (3 * t**2 - 2 * t**3).prod(axis=1), atol=1e-9)
            total += found
        assert total.min() >= 0.25
