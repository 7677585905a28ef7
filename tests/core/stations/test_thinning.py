import numpy as np
import pytest
from gravigrid.core.stations.thinning import steady_sample

LAYOUTS = {
    "scattered": np.random.default_rng(0).uniform(-40, -35, (2, 10_000)),
    "a net of whole minutes": np.mgrid[:100, :100].reshape(2, -1) / 60,
    "a site of 100 m": 50 + np.random.default_rng(0).uniform(0, 1e-3, (2, 10_000)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_steady_sample_is_scattered_and_gains_nothing_by_an_exclusion(layout):
    lon, lat = LAYOUTS[layout]
    sample = steady_sample(lon, lat, 400)
    assert 400 <= len(sample) < 900
    assert np.histogram2d(lon[sample], lat[sample], 3)[0].min() > len(sample) / 18
    left = np.delete(np.arange(len(lon)), sample[:3])
    np.testing.assert_array_equal(left[steady_sample(lon[left], lat[left], 400)], sample[3:])
    assert len(steady_sample(lon[:300], lat[:300], 400)) == 300
