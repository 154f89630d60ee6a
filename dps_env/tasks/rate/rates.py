"""The rates of a world's links, and the best associations for them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps_env.tasks.rate.flow import best_associations
from dps_env.tasks.rate.kernels import find_sinr
from dps_env.tasks.rate.plan import Plan, find_plan
from dps_env.utils.errors import InputError
from dps_env.world import Frames, World

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

MAX_PLANNED_LINKS = 2**27  # over all frames, at nine bytes each
_LINKS_AT_ONCE = 2**17
_LEAST_RATE_MBPS = 1e-300  # a candidate's logarithm must be finite


class Rates:
    """The model of the rate task in one world, with the exact optimum of a frame and of an episode."""

    def __init__(self, world: World) -> None:
        self._world, scenario = world, world.scenario
        if scenario.task != "rate":
            raise InputError(f"Rates belong to task='rate'; this world has task={scenario.task!r}.")
        self._shape = scenario.num_users, scenario.num_bs
        self._power_w, self._noise_w = world.max_power_w / scenario.num_antennas, np.array(world.noise_w)
        self.seat_cost = seat_costs(scenario.num_users)
        self.gap_costs = scenario.handover_gap_s / scenario.frame_s, scenario.failure_gap_s / scenario.frame_s
        self.failure_sinr = 10 ** (scenario.failure_sinr_db / 10)

    def sinr(self, mean_gain: ArrayLike) -> Floats:
        """Each link's SINR before beamforming, as a ratio, from mean gains (..., K, Q) as in `Frames`."""
        gain = self._links("mean_gain", mean_gain)
        sinr = np.empty(gain.shape)
        find_sinr(gain, self._power_w, self._noise_w, sinr)
        return sinr.reshape(np.shape(mean_gain))

    def log_rate(self, sinr: Floats, candidates: ArrayLike) -> Floats:
        """ln of each link's peak rate in Mbit/s, and minus infinity where it is not among the candidates."""
        scenario = self._world.scenario
        rate = np.log1p(scenario.num_antennas * sinr)
        rate *= scenario.bandwidth_hz / 1e6 / np.log(2)
        rate.clip(_LEAST_RATE_MBPS, scenario.bandwidth_hz / 1e6 * scenario.max_efficiency, out=rate)
        np.copyto(np.log(rate, out=rate), -np.inf, where=np.logical_not(candidates))
        return rate

    def best_association(self, value: ArrayLike) -> Integers:
        """(..., K), the BSs that maximise the sum of the users' `value` (..., K, Q) less ln of their load.

        Minus infinity rules a link out, and a user without any link gets -1.
        """
        frames = self._links("value", value)
        if not (frames < np.inf).all():
            raise InputError("value must be finite, or minus infinity for a link that is ruled out.")
        found = [self.solve(frame[None], self.cold_start())[0] for frame in frames]
        return np.array(found, np.int64).reshape(np.shape(value)[:-1])

    def best_plan(self, seed: int) -> Plan:
        """The best plan that is found for the episode of `seed`, with a proven bound on all plans."""
        (num_users, num_bs), num_frames = self._shape, self._world.scenario.num_frames
        if num_frames > (limit := MAX_PLANNED_LINKS // (num_users * (num_bs + 1))):
            raise InputError(
                f"A plan holds the whole episode, and may have {limit:,} frames of this network; "
                f"num_frames is {num_frames:,}."
            )
        value = np.empty((num_frames, num_bs + 1, num_users))
        leaving = np.zeros((num_frames + 1, num_bs + 1, num_users), np.int8)
        prices, state = np.empty((num_frames, num_bs)), self.cold_start()
        for rows, frames in self._blocks(seed):
            sinr, present = self.sinr(frames.mean_gain), frames.nearest >= 0
            log_rate = self.log_rate(sinr, frames.candidates)
            value[rows, :-1], value[rows, -1] = log_rate.swapaxes(1, 2), np.where(present, -np.inf, 0)
            leaving[rows, :-1] = (sinr < self.failure_sinr).swapaxes(1, 2) + np.int8(1)
            leaving[rows, :-1] *= present[:, None]
            prices[rows] = self.solve(log_rate, state)[2]
            if rows.start == 0:
                start = strongest(sinr[0], frames.candidates[0]) % (num_bs + 1)
        return find_plan((value, leaving, self.gap_costs, start), self.seat_cost, prices)

    def cold_start(self) -> tuple[Integers, Floats]:
        return np.zeros(self._shape[1], np.int64), np.zeros(self._shape[1] + 1)

    def solve(self, value: Floats, state: tuple[Integers, Floats]) -> tuple[Integers, Floats, Floats]:
        """Each frame's association, sum of utilities and prices. Each frame starts from the last `state`."""
        count, num_users, num_bs = value.shape
        found = np.empty((count, num_users), np.int64), np.empty(count), np.empty((count, num_bs))
        best_associations(value, self.seat_cost, *state, *found)
        return found

    def _blocks(self, seed: int) -> Iterator[tuple[slice, Frames]]:
        total, length = self._world.scenario.num_frames, max(1, _LINKS_AT_ONCE // int(np.prod(self._shape)))
        episode = self._world.episode(seed, reports=False)
        for first in range(0, total, length):
            yield slice(first, last := min(first + length, total)), episode.next_frames(last - first)

    def _links(self, name: str, array: ArrayLike) -> Floats:
        if np.shape(array)[-2:] != self._shape or np.iscomplexobj(array):
            raise InputError(
                f"{name} must be real, and its shape must end in {self._shape}; got {np.shape(array)}."
            )
        return np.require(array, np.float64, ["C", "W"]).reshape(-1, *self._shape)


def seat_costs(num_users: int) -> Floats:
    """d(n) = n ln n - (n - 1) ln(n - 1), what the n-th user of a BS costs its users, for n = 0 to K + 1."""
    load = np.arange(1, num_users + 2)
    return np.diff(load * np.log(load), prepend=[0, 0])


def strongest(sinr: Floats, candidates: NDArray[Any]) -> Integers:
    """Each user's candidate with the most received power, or -1."""
    return np.where(candidates.any(axis=-1), np.where(candidates, sinr, -1).argmax(axis=-1), -1)
