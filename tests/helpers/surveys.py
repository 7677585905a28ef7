"""Generated surveys and gravity models with known answers, and the real surveys where they are at hand."""

from pathlib import Path

import numpy as np

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
RADIUS = 6371.0


def unit_vectors(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def chords(lon, lat, other_lon, other_lat):
    return RADIUS * np.linalg.norm(unit_vectors(lon, lat)[:, None] - unit_vectors(other_lon, other_lat), axis=2)


def random_field(cl=12.0, deviation=20.0, seed=0, waves=400):
    """A function of lon and lat with nearly a GM3 covariance, as a sum of random waves."""
    random = np.random.default_rng(seed)
    frequencies = random.normal(size=(3, waves)) / np.sqrt(random.chisquare(5, waves)) / cl
    phases = random.uniform(0, 2 * np.pi, waves)

    def field(lon, lat):
        parts = np.array_split(RADIUS * unit_vectors(lon, lat), len(lon) // 20_000 + 1)
        return (
            deviation
            * np.sqrt(2 / waves)
            * np.concatenate([np.cos(xyz @ frequencies + phases).sum(axis=1) for xyz in parts])
        )

    return field


def scattered(count, box=(10, 11.5, 45, 46), seed=0, noise=1.0, cl=12.0):
    """Longitudes, latitudes and noisy values, and the true field."""
    random, field = np.random.default_rng(seed), random_field(cl, seed=seed + 1000)
    lon, lat = random.uniform(box[0], box[1], count), random.uniform(box[2], box[3], count)
    return lon, lat, field(lon, lat) + random.normal(0, noise, count), field


def tracks(per_track=700, regional=400, seed=0):
    """Four tracks sampled every few metres, a cluster, and a sparse net with a gap."""
    random, field = np.random.default_rng(seed), random_field(seed=seed + 1000)
    net = random.uniform([10, 45], [12, 46.5], (regional, 2))
    parts = [net[np.hypot(net[:, 0] - 11.4, net[:, 1] - 46.1) > 0.25], random.normal([10.4, 46], 0.01, (150, 2))]
    for start, angle in zip(random.uniform([10.3, 45.2], [11.6, 45.9], (4, 2)), random.uniform(0, np.pi, 4)):
        parts.append(start + np.outer(np.arange(per_track) * 8e-5, [np.cos(angle), np.sin(angle)]))
    lon, lat = np.concatenate(parts).T
    return lon, lat, field(lon, lat) + random.normal(0, 0.5, len(lon)), field


def write_table(path, **columns):
    np.savetxt(path, np.column_stack(list(columns.values())), "%.12g", ",", header=",".join(columns), comments="")
    return str(path)


def kaula_coefficients(degree, seed=0, damping=0.0):
    """C and S by degree and order, with GRS80's zonals so that the rest is the disturbing potential."""
    n = np.maximum(np.arange(degree + 1.0), 1)[:, None]
    size = 0.7e-5 / n**2 * np.exp(-damping * n) * np.tri(degree + 1) * (n > 1)
    coefficients = np.random.default_rng(seed).normal(size=(2, degree + 1, degree + 1)) * size
    coefficients[1, :, 0] = 0
    zonals = [1, -4.84166854896e-4, 7.9030407333e-7, -1.68725117581e-9, 3.46053e-12][: degree // 2 + 1]
    coefficients[0, : 2 * len(zonals) : 2, 0] += zonals
    return coefficients


def write_gfc(path, coefficients, sigma=1e-12):
    degree = coefficients.shape[1] - 1
    with open(path, "w") as file:
        file.write(
            "product_type gravity_field\nmodelname Generated\nearth_gravity_constant 0.3986005E+15\nradius 6378137.0\n"
            f"max_degree {degree}\nerrors formal\ntide_system tide_free\nend_of_head ====\n"
        )
        for n in range(degree + 1):
            row = f"gfc {n:5d} %4d %24.15e %24.15e {sigma:19.10e} {sigma:19.10e}\n"
            cells = np.column_stack([np.arange(n + 1), *coefficients[:, n, : n + 1]])
            file.write(row * (n + 1) % tuple(cells.ravel().tolist()))
    return str(path)


def new_mexico():
    """Longitude, latitude, free-air anomaly and height."""
    return tuple(np.loadtxt(DATA / "new-mexico" / "gravity.dat", usecols=(2, 1, 4, 3)).T)


def southern_africa(bouguer=False):
    lon, lat, height, gravity = np.loadtxt(DATA / "southern-africa" / "gravity.csv", delimiter=",", skiprows=1).T
    sine_squared = np.sin(np.radians(lat)) ** 2
    normal = 978032.67715 * (1 + 0.001931851353 * sine_squared) / np.sqrt(1 - 0.0066943800229 * sine_squared)
    return lon, lat, gravity - normal + (0.3086 - 0.11197 * bouguer) * height, height


def held_out(count, seed):
    """Which fifth of the stations is held out."""
    return np.isin(np.arange(count), np.random.default_rng(seed).permutation(count)[: count // 5])


def scores(miss, sigma):
    """RMS, log score, and the share inside the 95% band."""
    t = miss / sigma
    return np.sqrt(np.mean(miss**2)), np.mean(t * t / 2 + np.log(sigma * np.sqrt(2 * np.pi))), np.mean(abs(t) < 1.96)


def northern_ireland(bouguer=True):
    columns = (10, 9, 28 if bouguer else 23, 16)
    rows = np.genfromtxt(DATA / "northern-ireland" / "gravity.csv", delimiter=",", skip_header=1, usecols=columns)
    return tuple(rows[np.isfinite(rows).all(axis=1)].T)


def clear_lake(bouguer=True):
    """Complete Bouguer or free-air anomalies, of the rows that have both."""
    rows = np.genfromtxt(DATA / "clear-lake" / "gravity.csv", delimiter=",", skip_header=1)
    return tuple(rows[np.isfinite(rows[:, 8] + rows[:, 11])][:, [2, 3, 11 if bouguer else 8, 6]].T)
