"""The short history that pictures are made from."""

from collections import deque
from typing import Any

import numpy as np

from dps_env.envs.scorer import Scorer
from dps_env.envs.views import Integers
from dps_env.tasks import TASKS
from dps_env.utils.errors import unknown_name

HISTORY_FRAMES = 1000
# Keys of the history with an entry for each user or link take more room, so fewer frames of them are kept.
_SHORT_HISTORIES = {"position_m": 40, "reported": 1}


class Camera:
    """Remembers the little of the past that pictures need. The viewer loads with the first picture."""

    def __init__(self, scorer: Scorer, mode: str, modes: list[str]) -> None:
        if mode not in modes:
            raise unknown_name("render_mode", mode, modes)
        self._scorer, self._mode = scorer, mode
        self._history: dict[str, deque[Any]] = {}
        self._viewer: Any = None

    def note(self, rows: Integers) -> None:
        """Call after scoring, before the next block replaces these rows."""
        for key, values in self._scorer.history(rows).items():
            if key not in self._history:
                self._history[key] = deque(maxlen=_SHORT_HISTORIES.get(key, HISTORY_FRAMES))
            self._history[key].append(values)

    def picture(self, copy: int, frames_scored: int) -> Any:
        world = self._scorer.world
        if self._viewer is None:
            self._viewer = TASKS[world.scenario.task].picture(world, self._mode)
        history = {
            key: np.array([values[copy] for values in past])[-frames_scored:]
            for key, past in (self._history.items() if frames_scored else ())
        }
        return self._viewer.draw(self._scorer.snapshot(copy, frames_scored, history))

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_viewer": None}
