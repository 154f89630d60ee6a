"""A BS's row of antennas: the gain of each one, and how their fading is related."""

import math
from functools import lru_cache

import numpy as np

from dps_env.scenario import Scenario
from dps_env.settings.world import bs_heights_m
from dps_env.world.fading import SPEED_OF_LIGHT_MPS
from dps_env.world.frames import Channels, Floats
from dps_env.world.kernels.antennas import (
    add_direct_ray,
    apply_columns,
    attenuate,
    find_roots,
    join_and_rotate,
    mix_antennas,
)
from dps_env.world.kernels.vectors import aligned_empty
from dps_env.world.layout import Layout, Links

_TABULATED_BEARINGS = 257
_COEFFICIENTS_AT_ONCE = 2**14


class AntennaGain:
    """The gain of one antenna, which is a column of elements, towards users at the given heights (K,)."""

    def __init__(self, scenario: Scenario, layout: Layout, user_height_m: Floats) -> None:
        self._scenario = scenario
        self._rise_m = np.array(bs_heights_m(scenario)) - user_height_m[:, None]
        self._sin_tilt = np.full(self._rise_m.shape, np.sin(np.radians(scenario.tilt_deg))).reshape(-1)
        self._is_sector = np.full(self._rise_m.shape, layout.is_sector, dtype=np.float64).reshape(-1)

    def apply(self, links: Links, gain: Floats) -> None:
        """Multiply it into `gain` (T, K, Q)."""
        scenario = self._scenario
        slope = np.maximum(links.distance_m, scenario.min_distance_m)
        np.divide(self._rise_m, slope, out=slope)
        rows = len(gain), -1
        if scenario.vertical_elements > 1:
            apply_columns(slope.reshape(rows), self._sin_tilt, scenario.vertical_elements, gain.reshape(rows))
        if scenario.antenna_pattern == "tr38901":
            depression, level = np.arctan(slope, out=slope), np.arccos(links.ahead)
            attenuate(depression.reshape(rows), self._is_sector, level.reshape(rows))
            gain *= np.exp(level, out=level)


def shape_fading(scenario: Scenario, links: Links, fading: Channels) -> None:
    """Correlate the antennas of independent fading (T, K, Q, M) and add the direct ray, in place."""
    count, spread_deg = scenario.num_antennas, scenario.angular_spread_deg
    parts = fading.view(np.float64).reshape(-1, 2 * count)
    if spread_deg is not None:
        aside, roots = links.aside.reshape(-1), _roots(count, spread_deg)
        entries = np.empty(len(aside), dtype=np.int64)
        find_roots(links.ahead.reshape(-1), aside, len(roots), entries)
        # In batches, so that the second kernel finds its input in the cache.
        size = min(len(parts), 1 + _COEFFICIENTS_AT_ONCE // count)
        others, turns = aligned_empty(size, 2 * count), aligned_empty(size, count)
        for start in range(0, len(parts), size):
            batch = slice(start, start + size)
            mix_antennas(entries[batch], aside[batch], roots, (0,) * (2 * count), parts[batch], others, turns)
            join_and_rotate(parts[batch].reshape(-1), others.reshape(-1), turns.reshape(-1))
    if scenario.rician_factor > 0:
        ray = links.distance_m.reshape(-1), links.aside.reshape(-1), SPEED_OF_LIGHT_MPS / scenario.carrier_hz
        add_direct_ray(*ray, scenario.rician_factor, parts)


def local_scattering(bearing: Floats, spread: float, num_antennas: int) -> Channels:
    """The mean (B, M) of exp(j pi m sin(bearing + d)) over a Gaussian d with the deviation `spread`.

    Averaging over d damps the n-th harmonic of this periodic function by exp(-(n spread)^2 / 2).
    """
    count = 8 * num_antennas + 64  # the harmonics die out beyond pi M
    sine = np.sin(np.arange(count) * (math.tau / count))
    harmonics = np.fft.fft(np.exp(1j * math.pi * np.outer(sine, np.arange(num_antennas))), axis=0) / count
    order = np.fft.fftfreq(count, 1 / count)
    return np.exp(1j * np.outer(bearing, order) - (order * spread) ** 2 / 2) @ harmonics


@lru_cache(maxsize=4)
def _roots(num_antennas: int, spread_deg: float) -> Floats:
    """The table of `mix_antennas`: square roots of the covariance without its phase ramp.

    The ramp changes quickly with the bearing, so it is applied exactly. The rest changes slowly.
    """
    step, antenna = np.linspace(-1, 1, _TABULATED_BEARINGS), np.arange(num_antennas)
    bearing = np.arctan2(step, 1 - np.abs(step))
    ramp = np.exp(1j * math.pi * np.outer(np.sin(bearing), antenna))
    by_lag = local_scattering(bearing, math.radians(spread_deg), num_antennas) / ramp
    # `eigh` reads only the lower triangle.
    values, vectors = np.linalg.eigh(by_lag[:, np.abs(antenna[:, None] - antenna)])
    transposed = (vectors.conj() * np.sqrt(values.clip(0))[:, None]) @ vectors.swapaxes(1, 2)
    table = aligned_empty(len(step), num_antennas, 2 * num_antennas)
    table[:] = transposed.view(np.float64)
    return table
