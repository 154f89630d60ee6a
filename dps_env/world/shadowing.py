"""Random fields over the ground, for shadowing and for the line-of-sight state."""

import math

import numpy as np
from numpy.typing import NDArray

from dps_env.world.frames import Floats
from dps_env.world.kernels.geometry import shorten
from dps_env.world.kernels.links import TILE_WIDTH, sum_waves
from dps_env.world.kernels.vectors import aligned_empty
from dps_env.world.layout import Layout

NUM_WAVES = 64


class GaussianField:
    """One unit Gaussian field for each site, with the autocorrelation exp(-distance / correlation_m).

    A field is a sum of plane waves, so it is a function of the position alone and takes no memory that grows
    with the area. The sites share the waves and have independent Gaussian amplitudes.
    """

    def __init__(self, layout: Layout, correlation_m: float, rng: np.random.Generator) -> None:
        # The exponential's spectrum has the share 1 / sqrt(1 + (k correlation_m)^2) beyond the wave number k.
        # One wave from each equal slice of it, at golden-angle bearings, keeps every draw close to the mean.
        beyond = (np.arange(1, NUM_WAVES + 1) - rng.random(NUM_WAVES)) / NUM_WAVES
        cycles_per_m = np.sqrt(beyond**-2 - 1) / (math.tau * correlation_m)
        bearing = math.pi * (rng.random() + np.arange(NUM_WAVES) * (math.sqrt(5) - 1) / 2)
        self._waves = cycles_per_m[:, None] * np.stack([np.cos(bearing), np.sin(bearing)], axis=-1)
        if layout.period_m is not None:
            # The field repeats with the network if its waves lie on the reciprocal lattice.
            east, north = layout.period_m
            step = np.array([-north, east]) / (math.sqrt(3) / 2 * (east**2 + north**2))
            remainder = self._waves.copy()
            shorten(remainder, step)
            self._waves -= remainder
        self._num_sites = count = layout.site.max() + 1
        amplitudes = np.zeros((NUM_WAVES, count + count % 2, 2))
        amplitudes[:, :count] = rng.standard_normal((NUM_WAVES, count, 2)) / math.sqrt(NUM_WAVES)
        self._amplitudes = amplitudes.reshape(NUM_WAVES, -1, 2, 2).transpose(1, 0, 3, 2).copy()

    def at(self, position_m: Floats) -> Floats:
        """The fields (..., sites) at the positions (..., 2)."""
        points = position_m.reshape(-1, 2)
        field = np.empty((len(points), self._num_sites))
        sum_waves(points, self._waves, self._amplitudes, aligned_empty(2 * NUM_WAVES + 4, TILE_WIDTH), field)
        return field.reshape(*position_m.shape[:-1], -1)


def columns(array: Floats, index: NDArray[np.int64]) -> Floats:
    """`array[..., index]`, without a copy where that changes nothing."""
    return array if np.array_equal(index, np.arange(array.shape[-1])) else array.take(index, axis=-1)


def from_db(level: Floats, unit_db: float = 1.0) -> Floats:
    """Turn levels, in units of `unit_db`, into ratios in place."""
    level *= unit_db * math.log(10) / 10
    return np.exp(level, out=level)
