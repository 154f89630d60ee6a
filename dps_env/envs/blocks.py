"""The frames ahead of each copy, made a block at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dps_env.scenario import Scenario
from dps_env.tasks import TASKS
from dps_env.utils.errors import InputError
from dps_env.world import Frames

MAX_BLOCK_FRAMES = 512
BYTES_A_COPY = 16 << 20
# An episode that needs several blocks gains nothing from large ones, and small ones stay in the cache.
BYTES_OF_A_PART = 4 << 20
BYTES_FOR_ALL = 640 << 20
# Even blocks of one frame may not take more than this.
BYTES_REFUSED = 16 << 30


class Blocks:
    """Frame f of copy n is in row `n * length + f % length` of every array, while its block is loaded."""

    def __init__(self, scenario: Scenario, num_copies: int) -> None:
        self.length = block_length(scenario, num_copies)
        self._most_in_a_run = BYTES_OF_A_PART // (self.length * frame_bytes(scenario))
        self.num_rows = rows = num_copies * self.length
        grid = scenario.num_users, scenario.num_bs
        self.channel = np.zeros((rows, *grid, faded_antennas(scenario)), dtype=np.complex128)
        self.error_variance = None if scenario.pilot_power_w is None else np.zeros((rows, *grid))
        self.candidates = np.zeros((rows, *grid), dtype=bool)
        self.nearest = np.zeros((rows, scenario.num_users), dtype=np.int64)
        self.position_m = np.zeros((rows, scenario.num_users, 2))

    def runs(self, copies: Sequence[int], frames_left: Sequence[int]) -> list[tuple[slice, int]]:
        """Groups of these copies whose next blocks are made in one call, and the frames of each block.

        Small blocks that lie end to end share the cost of that call.
        """
        runs: list[tuple[slice, int]] = []
        for copy, left in zip(copies, frames_left, strict=True):
            start, count = copy, min(left, self.length)
            follows = runs and runs[-1][0].stop == copy and runs[-1][1] == count == self.length
            if follows and copy - runs[-1][0].start < self._most_in_a_run:
                start = runs.pop()[0].start
            runs.append((slice(start, copy + 1), count))
        return runs

    def by_copy(self, rows: slice) -> Iterator[tuple[int, slice, slice]]:
        """Each copy in the rows of a run, its own rows, and their place within the run."""
        for start in range(rows.start, rows.stop, self.length):
            stop = min(start + self.length, rows.stop)
            yield start // self.length, slice(start, stop), slice(start - rows.start, stop - rows.start)

    def store(self, copy: int, frames: Frames) -> slice:
        """Put the blocks of a run from this copy on in place, and return their rows."""
        rows = slice(copy * self.length, copy * self.length + len(frames.channel))
        self.channel[rows], self.candidates[rows] = frames.channel, frames.candidates
        self.nearest[rows], self.position_m[rows] = frames.nearest, frames.position_m
        if self.error_variance is not None:
            self.error_variance[rows] = frames.error_variance
        return rows

    def links(self, rows: Any) -> tuple[Any, Any, Any]:
        """The channels, the candidates and the error variances, or None, of these rows."""
        errors = None if self.error_variance is None else self.error_variance[rows]
        return self.channel[rows], self.candidates[rows], errors


def faded_antennas(scenario: Scenario) -> int:
    return scenario.num_antennas if TASKS[scenario.task].has_beams else 0


def frame_bytes(scenario: Scenario) -> int:
    """What one row of a block takes: the channel, the observation and the oracle's result."""
    users, stations = scenario.num_users, scenario.num_bs
    link_bytes = max(24 * faded_antennas(scenario), 16) + 18 + 8 * (scenario.pilot_power_w is not None)
    return users * (stations * link_bytes + 40 + 8 * scenario.serving_bs) + 8 * stations + 40


def block_length(scenario: Scenario, num_copies: int) -> int:
    """As many frames as the memory allows. No result depends on it."""
    # The fading keeps a state, and the frames that a delay holds back.
    kept_frames = 1 + scenario.csi_delay + (scenario.num_sinusoids if scenario.fading == "jakes" else 0)
    kept_bytes = kept_frames * 16 * scenario.num_users * scenario.num_bs * max(faded_antennas(scenario), 1)
    if (least_bytes := num_copies * (frame_bytes(scenario) + kept_bytes)) > BYTES_REFUSED:
        raise InputError(
            f"num_envs={num_copies} sub-environments need at least {least_bytes / 2**30:.0f} GiB; "
            f"the limit is {BYTES_REFUSED >> 30} GiB."
        )
    affordable = min(BYTES_A_COPY, BYTES_FOR_ALL // num_copies) // frame_bytes(scenario)
    if affordable <= scenario.num_frames:
        affordable = min(affordable, BYTES_OF_A_PART // frame_bytes(scenario))
    return max(1, min(affordable, MAX_BLOCK_FRAMES, scenario.num_frames + 1))
