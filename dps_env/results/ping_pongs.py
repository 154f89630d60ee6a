"""Counting the returns to the previous BS after a stay of less than a second, as in TR 36.839."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.scenario import Scenario

WINDOW_S = 1.0


class PingPongs:
    """Takes one block of associations after another. A user that was out of coverage starts afresh.

    Args:
        serving: (episodes, K), each user's BS before the first frame, or -1.
    """

    def __init__(self, scenario: Scenario, serving: NDArray[np.int64]) -> None:
        self._window_frames = _window_frames(scenario)
        self._serving = serving
        # The BS that each user last left, and in which frame, counted from the start of the next block.
        self._left, self._left_at = np.full_like(serving, -1), np.zeros_like(serving)

    def __call__(self, association: NDArray[np.int64]) -> NDArray[Any]:
        """(frames, episodes) counts for associations (frames, episodes, K)."""
        frame = np.arange(len(association))[:, None, None]
        before = np.concatenate([self._serving[None], association[:-1]])
        moves = association != before
        # Row 0 stands for all earlier blocks, and row t + 1 for a move in frame t.
        rows = np.concatenate([np.zeros_like(before[:1]), moves * (frame + 1)])
        latest = np.maximum.accumulate(rows)
        left = np.take_along_axis(np.concatenate([self._left[None], before]), latest, axis=0)
        left_at = np.where(latest > 0, latest - 1, self._left_at)
        self._serving, self._left, self._left_at = association[-1], left[-1], left_at[-1] - len(association)
        returns = moves & (association == left[:-1]) & (np.minimum(association, before) >= 0)
        return (returns & (frame - left_at[:-1] <= self._window_frames)).sum(axis=-1)


class Rejoins:
    """As `PingPongs`, for sets (..., K c): the BSs that join a user's set within a second of leaving it."""

    def __init__(self, scenario: Scenario, serving: NDArray[np.int64]) -> None:
        self._window_frames, self._size = _window_frames(scenario), scenario.serving_bs
        # The frames since each BS last served each user. The last column takes the entries that are -1.
        self._away = np.full((len(serving), scenario.num_users, scenario.num_bs + 1), np.inf)
        self._serve(serving)

    def __call__(self, association: NDArray[np.int64]) -> NDArray[Any]:
        return np.array([self._serve(frame) for frame in association])

    def _serve(self, association: NDArray[np.int64]) -> NDArray[Any]:
        sets = association.reshape(len(association), -1, self._size)
        away = np.take_along_axis(self._away, sets, axis=-1)
        self._away += 1
        np.put_along_axis(self._away, sets, 0, axis=-1)
        self._away[sets[..., 0] < 0] = np.inf
        return ((sets >= 0) & (away > 0) & (away <= self._window_frames)).sum(axis=(1, 2))


def _window_frames(scenario: Scenario) -> int:
    return math.ceil(WINDOW_S / scenario.frame_s - 1e-9) - 1
