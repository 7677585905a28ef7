"""Buried point masses, whose field, gradient and continuation are known in closed form."""

from dataclasses import dataclass

import numpy as np

_SEMI_MAJOR, _ECCENTRICITY_SQUARED = 6378.137, 0.00669438002290


def _frame(lon, lat, km=0.0):
    """Positions over the ellipsoid in km, and rows east, north and down at each."""
    lon, lat = np.radians(lon), np.radians(lat)
    up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    east = np.stack([-np.sin(lon), np.cos(lon), 0 * lon], axis=-1)
    radius = _SEMI_MAJOR / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    xyz = up * (radius[:, None] * [1, 1, 1 - _ECCENTRICITY_SQUARED] + np.reshape(km, (-1, 1)))
    return xyz, np.stack([east, np.cross(up, east), -up], axis=1)


@dataclass
class Masses:
    """Under a square of `side` km and around it, from 2 km to a fifth of that deep, and mostly shallow."""

    lon: float = 10.0
    lat: float = 0.0
    side: float = 100.0
    seed: int = 0
    count: int = 200

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)
        depth = 1 / self.random.uniform(5 / self.side, 1 / 2, self.count)
        self._xyz = _frame(*self.scattered(self.count, 1.4), -depth)[0]
        self._sizes = self.random.normal(0, 4, self.count) * depth**2.5

    def degrees(self, east, north):
        """Of offsets in km from the middle."""
        return self.lon + east / 111.32 / np.cos(np.radians(self.lat)), self.lat + north / 111.0

    def scattered(self, count, wider=1.0):
        return self.degrees(*self.random.uniform(-0.5, 0.5, (2, count)) * self.side * wider)

    @property
    def region(self):
        (west, east), (south, north) = self.degrees(*np.array([[-0.5, 0.5]] * 2) * self.side)
        return f"{west:.6f}/{east:.6f}/{south:.6f}/{north:.6f}"

    def field(self, lon, lat, km=0.0):
        return self._field_and_gradient(lon, lat, km)[0]

    def derived(self, lon, lat, upward_km, km=0.0):
        """By the names of the rasters."""
        (field, dx, dy, dz), above = self._field_and_gradient(lon, lat, km), self.field(lon, lat, km + upward_km)
        horizontal = np.hypot(dx, dy)
        return {
            "anomaly": field,
            "dz": dz,
            "dx": dx,
            "dy": dy,
            "horizontal": horizontal,
            "total": np.hypot(horizontal, dz),
            "tilt": np.degrees(np.arctan2(dz, horizontal)),
            "upward": above,
            "upward-residual": field - above,
        }

    def _field_and_gradient(self, lon, lat, km):
        (xyz, axes), found = _frame(lon, lat, km), np.zeros((4, len(lon)))
        for source, size in zip(self._xyz, self._sizes):
            east, north, down = np.einsum("pac,pc->ap", axes, source - xyz)
            squared = east**2 + north**2 + down**2
            terms = [down * squared, 3 * east * down, 3 * north * down, 3 * down**2 - squared]
            found += size / squared**2.5 * np.array(terms)
        return found
