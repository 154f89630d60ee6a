"""Draws of the true channels that fit an observation."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.links import (
    SPEED_OF_LIGHT_MPS,
    Observation,
    amplitude_of,
    blended_gain_db,
    observed_channel,
    observed_errors,
)
from dps_env import GAIN_FLOOR_DB, Solver
from dps_env.world import World, estimation


class Draws(NamedTuple):
    """Channels (draws, K, Q, M). With pilots they are estimates, with error variances (draws, K, Q)."""

    channel: NDArray[np.complex128]
    error_variance: NDArray[np.float64] | None = None

    def solve(self, solver: Solver, part: slice, candidates: Any, association: Any = None) -> Any:
        errors = None if self.error_variance is None else self.error_variance[part]
        return solver.solve(self.channel[part], candidates, association, errors)


class Beliefs:
    """Each method gives `num_draws` draws, or one if the channel is known."""

    def __init__(self, world: World, num_draws: int, rng: np.random.Generator) -> None:
        self._scenario, self._noise_w, self._weight = world.scenario, world.noise_w, world.report_weight
        self._world, self._num_draws, self._rng = world, num_draws, rng

    def from_mean_gains(self, mean_gain_db: NDArray[np.floating]) -> Draws:
        """Rayleigh fading on mean gains (K, Q), or on one set of them for each draw."""
        scenario = self._scenario
        shape = self._num_draws, scenario.num_users, scenario.num_bs, 2 * scenario.num_antennas
        parts = self._rng.standard_normal(shape)
        parts *= amplitude_of(mean_gain_db, self._noise_w)[..., None] / math.sqrt(shape[-1])
        if (errors := observed_errors(mean_gain_db, self._world)) is not None:
            parts *= np.sqrt(estimation(scenario, 10 ** (mean_gain_db.astype(np.float64) / 10))[0])[..., None]
            errors = np.broadcast_to(errors, shape[:-1])
        return Draws(parts.view(np.complex128), errors)

    def from_reports(
        self, observation: Observation, mean_share: float, drift_db: float, unreported_db: float
    ) -> Draws:
        """A reported gain is off by its measurement error and its drift. The other gains lie below these."""
        scenario, filtered_db = self._scenario, observation["mean_gain_db"]
        reported_db, weight = blended_gain_db(observation, mean_share), self._weight
        # The blend weighs the latest error, and the filter's earlier ones, by these.
        earlier = mean_share * (1 - weight)
        variance = scenario.report_error_db**2 + scenario.report_step_db**2 / 12
        variance *= (1 - earlier) ** 2 + earlier**2 * weight / (2 - weight)
        shape = self._num_draws, *reported_db.shape
        error_db = self._rng.normal(0, math.sqrt(variance + drift_db**2), shape)
        # A user with room left in its report hears nothing else, and this is then the floor.
        weakest_db = np.sort(filtered_db)[:, -min(scenario.report_cells, scenario.num_bs), None]
        hidden_db = weakest_db - self._rng.exponential(unreported_db, shape)
        return self.from_mean_gains(np.where(filtered_db > GAIN_FLOOR_DB, reported_db + error_db, hidden_db))

    def from_channels(self, observation: Observation) -> Draws:
        """The observed channels, aged by `csi_delay` frames under the scenario's fading model."""
        from scipy.special import j0

        scenario, seen = self._scenario, observed_channel(observation, self._noise_w)
        if (delay := scenario.csi_delay) == 0:
            return Draws(seen[None], observed_errors(observation["mean_gain_db"][None], self._world))
        speed_mps = observation["speed_mps"].astype(np.float64)[:, None, None]
        phase = math.tau * speed_mps * scenario.frame_s * scenario.carrier_hz / SPEED_OF_LIGHT_MPS
        correlation = j0(phase * delay) if scenario.fading == "jakes" else j0(phase) ** delay
        # A link that was zero when it was seen says nothing about its fading now.
        correlation = correlation * (scenario.fading != "block") * seen.any(axis=-1, keepdims=True)
        fresh = self.from_mean_gains(observation["mean_gain_db"])
        return fresh._replace(channel=correlation * seen + np.sqrt(1 - correlation**2) * fresh.channel)
