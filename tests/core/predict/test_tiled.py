import time

import gravigrid
import numpy as np
import pytest
from gravigrid.core.base.geometry import Points
from gravigrid.core.base.progress import Progress, checkpoint, watched
from gravigrid.core.covariance.multiscale import Multiscale
from gravigrid.core.predict.base import Sites
from gravigrid.core.predict.system import System
from helpers.files import FIXED, read_raster
from helpers.surveys import new_mexico, scattered, southern_africa, tracks, write_table


def assert_close_to_exact(folder, lon, lat, value, **options):
    results = []
    for solver in ("exact", "tiled"):
        field = gravigrid.fit(lon, lat, value, **{**FIXED, **options}, solver=solver)
        field.grid(folder / solver)
        rasters = [read_raster(folder / solver / name)[0] for name in ("anomaly.tif", "error.tif")]
        results.append((rasters, field.predict(lon[::3] + 0.013, lat[::3] - 0.02)[:2]))
    for (exact, error), (tiled, tiled_error) in zip(*results):
        for difference in ((tiled - exact) / error, tiled_error / error - 1):
            assert np.sqrt(np.mean(difference**2)) < 0.02
            assert abs(difference).max() < 0.2
    return results[0][0], results[1][0]


def test_tracks_clusters_and_gaps_match_exact_without_seams(tmp_path):
    exact, tiled = assert_close_to_exact(tmp_path, *tracks(500)[:3], noise=0.5, cell="0.015deg")
    for truth, raster in zip(exact, tiled):
        for axis in (0, 1):
            # A seam is a step that stands out against the slopes that a hillshade shows.
            steps, slopes = np.diff(raster - truth, axis=axis), np.diff(truth, axis=axis)
            assert np.quantile(abs(steps), 0.999) < 0.15 * slopes.std()


def test_new_mexico_matches_exact(tmp_path, data):
    assert_close_to_exact(
        tmp_path, *new_mexico()[:3], covariance="hirvonen", c0=660, cl="11km", noise=3, cell="0.04deg"
    )


def test_single_precision_holds_among_close_stations_in_a_wide_tile():
    """Four clusters 400 km apart, under a covariance with a shallow component."""
    random = np.random.default_rng(0)
    corners = np.array([[10, 45], [15, 45], [10, 49], [15, 49]]).repeat(60, axis=0)
    points, targets = (Points.at(*(corners + random.normal(0, 0.05, corners.shape)).T) for _ in range(2))
    kernel = Multiscale((2.5, 8.0, 24.0), (3.0, 65.0, 360.0))
    noise = np.full(len(points), 2.0)
    values = np.linalg.cholesky(kernel.between(points, points) + np.diag(noise)) @ random.normal(size=(len(points), 1))
    single, double = (System.solved(kernel, Sites(points, values, noise), each) for each in (True, False))
    found, wanted = single.estimate(targets), double.estimate(targets)
    assert single.inverse.dtype == np.float32
    assert (abs(found[:, 0] - wanted[:, 0]) < 0.002 * np.sqrt(wanted[:, 1])).all()
    np.testing.assert_allclose(found[:, 1], wanted[:, 1], rtol=0.002)


def test_a_coast_matches_exact(tmp_path, data):
    lon, lat, value, _ = southern_africa(bouguer=True)
    cape = (lon < 23) & (lat < -31)
    assert_close_to_exact(
        tmp_path, lon[cape], lat[cape], value[cape], covariance="gm2", c0=870, cl="28km", noise=2.6, cell="0.07deg"
    )


def test_any_worker_count_gives_the_same_bytes(tmp_path, monkeypatch):
    lon, lat, value, _ = scattered(1500)
    for workers in "13":
        monkeypatch.setenv("GRAVIGRID_WORKERS", workers)
        gravigrid.fit(lon, lat, value, **{**FIXED, "errors": "calibrated"}, solver="tiled", cell="0.004deg").grid(
            tmp_path / workers
        )
    for name in ("anomaly.tif", "error.tif", "stations.csv"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "3" / name).read_bytes()


def test_a_raster_of_many_bands_equals_predictions_at_its_cells(tmp_path):
    field = gravigrid.fit(*scattered(300)[:3], **FIXED, solver="tiled", cell="0.0015deg")
    field.grid(tmp_path)
    values, lon, lat = (each[::37, ::41] for each in read_raster(tmp_path / "anomaly.tif"))
    expected = field.predict(lon, lat)
    assert (abs(values - expected.predicted) < 0.1 * expected.error).all()


@pytest.mark.parametrize("share", [0.02, 0.2, 0.5, 0.7, 0.9])
def test_cancel_at_any_stage_leaves_nothing(tmp_path, share):
    lon, lat, value, _ = scattered(700)
    source = gravigrid.Source(write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=value), "v")
    with pytest.raises(gravigrid.Cancelled):
        gravigrid.run(
            gravigrid.Recipe((source,), covariance="gm3", solver="tiled"),
            tmp_path / "out",
            progress=lambda done, _: done > share,
        )
    assert not (tmp_path / "out").exists()


def test_a_checkpoint_learns_of_a_cancel_only_while_its_job_runs():
    answers = [False, True]
    with watched():
        Progress(lambda *_: answers.pop(0))(0.5)
        time.sleep(0.11)
        with pytest.raises(gravigrid.Cancelled):
            checkpoint()
    time.sleep(0.11)
    checkpoint()
