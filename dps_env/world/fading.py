"""Fast fading of unit power.

`sample(speed_mps)` gives the next frames (T, K, Q, M). `rewind(speed_mps, rng)` gives the frames before the
latest one, going backwards, and leaves the model as it was.
"""

import math

import numpy as np

from dps_env.scenario import Scenario
from dps_env.world.frames import Channels, Floats
from dps_env.world.kernels.draws import State, fill_normals, new_state
from dps_env.world.kernels.fading import step_gauss_markov, sum_sinusoids
from dps_env.world.layout import Layout

SPEED_OF_LIGHT_MPS = 299_792_458.0


class _Fading:
    def __init__(self, scenario: Scenario) -> None:
        self._shape = scenario.num_users, scenario.num_bs, scenario.num_antennas
        self._wavelengths_per_mps = scenario.frame_s * scenario.carrier_hz / SPEED_OF_LIGHT_MPS

    def _empty(self, count: int) -> tuple[Channels, Floats]:
        """Room for `count` frames, and its view (T, K, 2QM) for the kernels."""
        fading = np.empty((count, *self._shape), dtype=np.complex128)
        return fading, fading.view(np.float64).reshape(count, self._shape[0], -1)


class Block(_Fading):
    """Rayleigh fading, independent from frame to frame."""

    def __init__(self, scenario: Scenario, layout: Layout, rng: np.random.Generator) -> None:
        super().__init__(scenario)
        self._state = new_state(rng)

    def sample(self, speed_mps: Floats) -> Channels:
        return self._draw(len(speed_mps), self._state)

    def rewind(self, speed_mps: Floats, rng: np.random.Generator) -> Channels:
        return self._draw(len(speed_mps), new_state(rng))

    def _draw(self, count: int, state: State) -> Channels:
        fading, parts = self._empty(count)
        fill_normals(state, parts.reshape(-1))
        parts *= math.sqrt(0.5)
        return fading


class GaussMarkov(_Fading):
    """Rayleigh fading whose correlation with the frame before is J0(2 pi v f T / c)."""

    def __init__(self, scenario: Scenario, layout: Layout, rng: np.random.Generator) -> None:
        super().__init__(scenario)
        self._state = new_state(rng)
        self._latest = rng.normal(0, math.sqrt(0.5), (scenario.num_users, 2 * math.prod(self._shape[1:])))
        self._known = np.full((scenario.num_users, 2), np.nan)

    def sample(self, speed_mps: Floats) -> Channels:
        return self._run(self._latest, speed_mps, self._state)

    def rewind(self, speed_mps: Floats, rng: np.random.Generator) -> Channels:
        # A stationary Gaussian process has the same law in both directions of time.
        return self._run(self._latest.copy(), speed_mps, new_state(rng))

    def _run(self, latest: Floats, speed_mps: Floats, state: State) -> Channels:
        fading, parts = self._empty(len(speed_mps))
        fill_normals(state, parts.reshape(-1))
        step_gauss_markov(latest, self._known, speed_mps, self._wavelengths_per_mps, parts)
        return fading


class Jakes(_Fading):
    """A sum of `num_sinusoids` rays for each coefficient. Its correlation is J0 at every lag."""

    def __init__(self, scenario: Scenario, layout: Layout, rng: np.random.Generator) -> None:
        super().__init__(scenario)
        count = scenario.num_sinusoids
        shape = scenario.num_users, count, scenario.num_bs * scenario.num_antennas
        self._phase = rng.random(shape)
        # One ray from each equal sector of a half circle: the other half has the same Doppler shifts.
        self._doppler = np.cos((np.arange(count)[:, None] + rng.random(shape)) * (math.pi / count))
        self._travelled = np.zeros(scenario.num_users)

    def sample(self, speed_mps: Floats) -> Channels:
        return self._run(self._travelled, speed_mps)

    def rewind(self, speed_mps: Floats, rng: np.random.Generator) -> Channels:
        return self._run(self._travelled.copy(), -speed_mps)

    def _run(self, travelled: Floats, speed_mps: Floats) -> Channels:
        fading, parts = self._empty(len(speed_mps))
        stride, scratch = speed_mps * self._wavelengths_per_mps, np.empty((2, self._phase.shape[2]))
        sum_sinusoids(self._phase, self._doppler, travelled, stride, scratch, parts)
        return fading
