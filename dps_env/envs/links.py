"""What an agent can see of the links in a frame, whatever its task."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.envs.views import Entry, Seen, axis_sizes
from dps_env.scenario import Scenario
from dps_env.settings.world import MAX_USERS
from dps_env.utils.compiling import kernel
from dps_env.world import Frames
from dps_env.world.frames import GAIN_FLOOR_DB

GAIN_CEILING_DB = 300.0
MAX_DISTANCE_M = 1e8  # also stands for an absent user
MAX_SPEED_MPS = 1e4


def _scaled_gain(level_db: Any) -> Any:
    return (level_db - 25.0) * 0.05


def _scaled_distance(distance_m: Any) -> Any:
    return np.log(np.maximum(distance_m, 1.0) * 0.005)


def _scaled_speed(speed_mps: Any) -> Any:
    return speed_mps * 0.1


def _scaled_load(users: Any) -> Any:
    return users * 0.25


LINK_ENTRIES = {
    "gain_db": Entry("KQ", GAIN_FLOOR_DB, GAIN_CEILING_DB, _scaled_gain),
    "mean_gain_db": Entry("KQ", GAIN_FLOOR_DB, GAIN_CEILING_DB, _scaled_gain),
    "distance_m": Entry("KQ", 0.0, MAX_DISTANCE_M, _scaled_distance),
    "channel": Entry("KQP", -1.0, 1.0),
    "speed_mps": Entry("K", 0.0, MAX_SPEED_MPS, _scaled_speed),
    "serving": Entry("KQ", 0.0, 1.0),
    "action_mask": Entry("KQ", 0, 1, dtype=np.int8),
    "bs_load": Entry("Q", 0.0, MAX_USERS, _scaled_load),
}


def describe_links(frames: Frames, noise_w: NDArray[np.float64]) -> dict[str, NDArray[Any]]:
    """The keys of `LINK_ENTRIES` that a block of frames decides. Reports hide some, and add `reported`."""
    described: dict[str, NDArray[Any]] = {"action_mask": frames.candidates.view(np.int8)}
    if (reports := frames.reports) is not None:
        return described | {
            "gain_db": reports.latest_db.clip(GAIN_FLOOR_DB, GAIN_CEILING_DB).astype(np.float32),
            "mean_gain_db": reports.filtered_db.clip(GAIN_FLOOR_DB, GAIN_CEILING_DB).astype(np.float32),
            "reported": reports.strongest,
        }
    parts = frames.seen_channel.view(np.float64)
    gain, direction = frames.mean_gain.copy(), np.empty(parts.shape, dtype=np.float32)
    if parts.size:  # else the world has no fast fading
        split_links(parts.reshape(gain.size, -1), gain.reshape(-1), direction.reshape(gain.size, -1))
    per_noise = np.repeat(1.0 / noise_w, parts.shape[-2]).reshape(gain.shape[1:])
    return described | {
        "gain_db": _decibels(gain * per_noise),
        "mean_gain_db": _decibels(frames.mean_gain * per_noise),
        "distance_m": np.minimum(frames.distance_m, MAX_DISTANCE_M).astype(np.float32),
        "channel": direction,
        "speed_mps": np.minimum(frames.speed_mps, MAX_SPEED_MPS).astype(np.float32),
    }


class LinkRows:
    """Keys of the observation that do not depend on the agent, with a row for each frame of the blocks."""

    def __init__(self, scenario: Scenario, num_rows: int, entries: dict[str, Entry]) -> None:
        sizes = axis_sizes(scenario)
        # The last row is for a user that no BS serves.
        self._one_hot = np.eye(scenario.num_bs + 1, scenario.num_bs, dtype=np.float32)
        self._has_sets = scenario.serving_bs > 1
        self._arrays: dict[str, NDArray[Any]] = {
            key: np.zeros((num_rows, *(sizes[axis] for axis in entry.axes)), entry.dtype)
            for key, entry in entries.items()
        }
        self.reported = (
            np.zeros((num_rows, sizes["K"], sizes["Q"]), bool) if scenario.sensing == "reports" else None
        )

    def store(self, rows: slice, described: Seen) -> None:
        for key, array in self._arrays.items():
            array[rows] = described[key]
        if self.reported is not None:
            self.reported[rows] = described["reported"]

    def served(self, serving: NDArray[np.int64]) -> NDArray[np.float32]:
        """The key `serving`."""
        served = self._one_hot.take(serving, 0)
        return served.sum(axis=-2) if self._has_sets else served

    def seen(self, rows: Any, serving: NDArray[np.int64]) -> dict[str, NDArray[Any]]:
        """Fresh arrays. Under reports, a link that is neither reported nor serving shows the floor."""
        seen = {"serving": (served := self.served(serving))}
        for key, array in self._arrays.items():  # a single step spends a tenth of its time here
            seen[key] = array[rows].copy() if type(rows) is int else array.take(rows, 0)
        if self.reported is not None:
            shown = np.logical_or(self.reported[rows], served)
            for key in seen.keys() & {"gain_db", "mean_gain_db"}:
                seen[key] = np.where(shown, seen[key], np.float32(GAIN_FLOOR_DB))
        return seen


def _decibels(ratio: NDArray[np.float64]) -> NDArray[np.float32]:
    level = ratio.clip(1e-25, 1e35, out=ratio).astype(np.float32)
    np.log(level, out=level)
    level *= 10.0 / math.log(10.0)
    return level.clip(GAIN_FLOOR_DB, GAIN_CEILING_DB, out=level)


@kernel
def split_links(parts: Any, gain: Any, direction: Any) -> None:
    """Split links (n, 2M), real and imaginary parts alternating, into ||h||^2 and the unit direction."""
    antennas = parts.shape[1] // 2
    for n in range(len(gain)):
        total = 0.0
        for m in range(antennas):
            total += parts[n, 2 * m] ** 2 + parts[n, 2 * m + 1] ** 2
        gain[n] = total
        scale = 1.0 / np.sqrt(total) if total > 1e-300 else 0.0
        for m in range(antennas):
            direction[n, m] = parts[n, 2 * m] * scale
            direction[n, antennas + m] = parts[n, 2 * m + 1] * scale
