"""A rough estimate of the power that each link would need, from a few rounds of uplink power control.

By uplink-downlink duality, a user is best served by the BS that quotes it the lowest uplink power. The rounds
here stop far short of the fixed point, and the network learns the rest.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dps_env.world import World

Floats = NDArray[np.float32]

CHANNEL_ROUNDS, MEAN_ROUNDS = 2, 8
# The first round takes each user to need this many times the power that it would need alone.
_FIRST_RISE = 4.0
# Powers stay within these shares of the budget, and received powers below this, so that float32 holds them.
_LOG_POWER_RANGE = -40.0, 40.0
_MAX_RECEIVED = 1e5
_NEPERS_PER_DB = np.float32(np.log(10) / 10)


class Quotes(NamedTuple):
    """Powers are weighted, and given as shares of the network's budget. Each array is (B, K, Q)."""

    alone: Floats  # the power that the link would need without interference
    earlier: Floats  # the quote of the round before the last
    last: Floats
    taken: Floats  # the share of one spatial dimension that the user takes at the BS


class PowerControl:
    """The rounds for one network. Its power limits, weights, targets and objective enter here."""

    def __init__(self, world: World) -> None:
        # The margin has no weights, but it counts each BS's power against that BS's limit.
        weights = 1 / world.max_power_w if world.scenario.objective == "margin" else world.weights
        log_target = _NEPERS_PER_DB * world.sinr_target_db[:, None]
        self._log_need = (log_target + np.log(weights / (weights @ world.max_power_w))).astype(np.float32)
        self._target = np.exp(log_target).astype(np.float32)
        self._num_antennas = world.scenario.num_antennas

    def from_channels(self, gain_db: Floats, channel: Floats, allowed: NDArray[np.bool_]) -> Quotes:
        """With MMSE receivers. `channel` (B, K, Q, 2M) holds unit directions, as observed."""
        batch, users, stations, _ = channel.shape
        parts = channel.transpose(3, 1, 0, 2).reshape(2, -1, users, batch * stations)
        directions = np.empty(parts.shape[1:], np.complex64)
        directions.real, directions.imag = parts

        def rise(received: Floats) -> tuple[Floats, Floats]:
            passed = _passed_share(directions, received.transpose(1, 0, 2).reshape(users, -1))
            passed = np.ascontiguousarray(passed.reshape(users, batch, stations).transpose(1, 0, 2))
            taken = received * passed
            # Leave the user's own signal out, by the Sherman-Morrison formula.
            return np.maximum((1 - taken) / np.maximum(passed, 1e-9), 1), taken

        return self._rounds(gain_db, allowed, rise, CHANNEL_ROUNDS)

    def from_means(self, gain_db: Floats, allowed: NDArray[np.bool_]) -> Quotes:
        """Without directions: what MMSE receivers tend to for many antennas that fade independently."""
        noise = np.full_like(gain_db[:, :1], _FIRST_RISE)

        def rise(received: Floats) -> tuple[Floats, Floats]:
            taken = received / (received + noise)
            interference = taken * (noise / self._num_antennas)
            noise[:] = 1 + interference.sum(axis=1, keepdims=True)
            return np.maximum(noise - interference, 1), taken

        return self._rounds(gain_db, allowed, rise, MEAN_ROUNDS)

    def _rounds(self, gain_db: Floats, allowed: NDArray[np.bool_], rise: Any, count: int) -> Quotes:
        """`rise` maps the received powers to each link's interference plus noise, and its `taken`."""
        alone = np.exp((self._log_need - _NEPERS_PER_DB * gain_db).clip(*_LOG_POWER_RANGE))
        gain, present = self._target / alone, allowed.any(axis=-1)
        barred = np.where(allowed, np.float32(0), np.float32(1e30))
        earlier = last = _FIRST_RISE * alone
        for _ in range(count):
            power = least(last + barred) * present
            power /= np.maximum(power.sum(axis=-1, keepdims=True), 1)
            factor, taken = rise(np.minimum(power[..., None] * gain, _MAX_RECEIVED))
            earlier, last = last, alone * factor
        return Quotes(alone, earlier, last, taken)


def least(values: Floats) -> Floats:
    """The minimum over the last of three axes. It is short, so NumPy is much faster once it comes first."""
    return values.transpose(2, 0, 1).copy().min(axis=0)


def _passed_share(directions: NDArray[np.complex64], received: Floats) -> Floats:
    """u_k^H (I + sum_j received_j u_j u_j^H)^-1 u_k, for directions u (M, K, n) and `received` (K, n).

    It whitens one antenna after another by Gram-Schmidt, for all n BSs at once. The noise counts as M more
    users, one on each antenna.
    """
    antennas, users, count = directions.shape
    rows = np.zeros((antennas, users + antennas, count), np.complex64)
    rows[:, :users], rows[range(antennas), range(users, users + antennas)] = directions, 1
    weight = np.ones(rows.shape[1:], np.float32)
    weight[:users] = received
    passed = np.zeros_like(received)
    for antenna in range(antennas):
        reached = users + antenna + 1  # the noise of later antennas is not in this row
        row, later = rows[antenna, :reached], rows[antenna + 1 :, :reached]
        square = row.real**2 + row.imag**2
        scale = 1 / (weight[:reached] * square).sum(axis=0)
        passed += square[:users] * scale
        later -= (later * (row.conj() * (weight[:reached] * scale))).sum(axis=1, keepdims=True) * row
    return passed
