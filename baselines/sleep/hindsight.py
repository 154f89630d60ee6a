"""The exact optimum of a whole episode of the sleep task."""

from typing import Any

from baselines.links import Observation
from baselines.sleep.base import SleepPolicy
from dps_env import InputError, SleepLosses

MAX_BYTES = 1 << 30


class Hindsight(SleepPolicy):
    """The plan of least total loss, waking included, found with the whole episode in view."""

    privileged = True
    variant = "exact"

    def start(self, world: Any) -> None:
        scenario, losses = world.scenario, SleepLosses(world)
        sets, count = losses.all_sets(), scenario.num_frames
        frame_bytes = 17 * len(sets) + 32 * scenario.num_users * scenario.num_bs * (scenario.num_antennas + 1)
        if count * frame_bytes > MAX_BYTES:
            raise InputError(
                f"hindsight holds the whole episode in at most {MAX_BYTES >> 30} GiB, which is "
                f"{MAX_BYTES // frame_bytes:,} frames of this network; num_frames is {count:,}."
            )
        frames = world.episode(self._env.episode_seed).next_frames(1 + count)
        errors = None if frames.error_variance is None else frames.error_variance[1:]
        self._plan = losses.best_plan(frames.channel[1:], frames.candidates[1:], errors)  # after the lead-in

    def choose(self, observation: Observation) -> Any:
        return self._plan[self._env.frame_index]
