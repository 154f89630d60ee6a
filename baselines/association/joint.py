"""A heuristic for serving sets that sees the interference."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines.links import (
    Action,
    Observation,
    best_candidate,
    observed_channel,
    observed_errors,
    reset_first,
    world_of,
)
from dps_env import InputError

ROUNDS = 3
MAX_NETWORK_ANTENNAS = 2048

# Keeps a covariance invertible where the noise is lost in the rounding of a far stronger signal.
_LOADING = 1e-12


class Greedy:
    """Three rounds of power control on the strongest sets. Then each user adds one best BS after another.

    It works in the dual uplink, where the best BS is the one that most raises the SINR of an MMSE receiver.
    """

    observation = "dict"
    observe = ("gain_db", "mean_gain_db", "channel", "action_mask")
    _world: Any = None

    def reset(self, env: Any) -> None:
        world = world_of(env, "greedy", self.observe, plays_sets=True)
        if world.scenario.objective == "margin":
            raise InputError("greedy shares one budget among the BSs, so it cannot play objective='margin'.")
        if world.scenario.num_bs * world.scenario.num_antennas > MAX_NETWORK_ANTENNAS:
            raise InputError(f"greedy takes at most {MAX_NETWORK_ANTENNAS:,} BSs x antennas.")
        self._world = world

    def __call__(self, observation: Observation) -> Action:
        if (world := self._world) is None:
            raise reset_first("greedy")
        size, allowed = world.scenario.serving_bs, observation["action_mask"] > 0
        uplink, (num_users, num_bs) = _Uplink(world, observation), allowed.shape
        sets = best_candidate(observation["gain_db"], observation, size).reshape(num_users, size)
        for _ in range(1 + ROUNDS):  # the first finds the powers without interference
            uplink.control(uplink.gains(sets[:, None])[:, 0] * allowed.any(axis=1))

        sets, every_bs = sets[:, :0], np.broadcast_to(np.arange(num_bs)[:, None], (num_users, num_bs, 1))
        for _ in range(size):
            gains = uplink.gains(np.concatenate([sets[:, None].repeat(num_bs, axis=1), every_bs], axis=-1))
            is_new = (sets[:, None] != every_bs).all(axis=-1)
            sets = np.column_stack([sets, best_candidate(np.where(is_new, gains, -1.0), observation)])
        return sets.ravel()


class _Uplink:
    """One frame's channels over the noise, and the covariance that the users' powers give them."""

    def __init__(self, world: Any, observation: Observation) -> None:
        self._world, self._antennas = world, world.scenario.num_antennas
        self._channel = observed_channel(observation, np.ones(len(world.noise_w))).reshape(
            len(world.noise_w), -1
        )
        errors = observed_errors(observation["mean_gain_db"], world)
        self._errors = (
            np.zeros(observation["gain_db"].shape) if errors is None else errors / world.noise_w[:, None]
        )
        self._send(np.zeros(len(world.noise_w)))

    def control(self, gains: NDArray[np.float64]) -> None:
        """Give each user the power that its target needs, within the budget, which max-min spends whole."""
        world = self._world
        power = np.divide(10 ** (world.sinr_target_db / 10), gains, np.zeros_like(gains), where=gains > 0)
        scale = (world.weights @ world.max_power_w) / (power.sum() or 1.0)
        self._send(power * (scale if world.scenario.objective == "max_min" else min(scale, 1.0)))

    def gains(self, sets: Action) -> NDArray[np.float64]:
        """h^H S^-1 h for each user's sets (K, n, c), against the other users. A repeated BS counts once."""
        users, antennas = np.arange(len(sets))[:, None, None], self._antennas
        entries = (sets[..., None] * antennas + np.arange(antennas)).reshape(*sets.shape[:2], -1)
        counts = ~np.tril(sets[..., None] == sets[..., None, :], -1).any(axis=-1).repeat(antennas, axis=-1)
        own = self._channel[users, entries] * counts
        others = (
            self._covariance[entries[..., None], entries[..., None, :]]
            * counts[..., None]
            * counts[..., None, :]
        )
        others -= (self._power[users] * own)[..., None] * own[..., None, :].conj()
        others += self._floor[entries][..., None] * np.eye(entries.shape[-1])
        return np.vecdot(own, np.linalg.solve(others, own[..., None])[..., 0]).real

    def _send(self, power: NDArray[np.float64]) -> None:
        self._power, self._covariance = power, (self._channel.T * power) @ self._channel.conj()
        floor = (self._world.weights + power @ self._errors).repeat(self._antennas)
        self._floor = floor + _LOADING * self._covariance.diagonal().real
