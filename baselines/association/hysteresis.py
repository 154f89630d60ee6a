"""The handover rule of cellular networks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines.links import Action, Observation, masked, reset_first, world_of
from baselines.tuning import checked, with_tuned_defaults


class Trigger:
    """Hands a user over once another candidate has led its serving BS by a margin for a time.

    Each candidate has its own timer, which restarts when its lead lapses and after a handover. A user
    without a serving candidate moves at once.
    """

    def __init__(self, margin_db: float, time_s: float, frame_s: float) -> None:
        self._margin_db, self._wait_frames = margin_db, np.round(time_s / frame_s)
        self._frames_ahead: Any = 0

    def __call__(self, level_db: NDArray[Any], observation: Observation) -> Action:
        level_db, serving = masked(level_db, observation), observation["serving"] > 0
        serving_db = np.where(serving, level_db, -np.inf).max(axis=-1, keepdims=True)
        self._frames_ahead = (self._frames_ahead + 1) * (~serving & (level_db > serving_db + self._margin_db))
        triggered = (self._frames_ahead > self._wait_frames) | (serving_db == -np.inf)
        moves = triggered.any(axis=-1)
        self._frames_ahead[moves] = 0
        strongest = np.where(triggered, level_db, -np.inf).argmax(axis=-1)
        return np.where(moves, strongest, serving.argmax(axis=-1))


class Hysteresis:
    """The serving BS, until another's latest gain has been higher by a margin for a time.

    Args:
        margin_db: how much stronger the other BS must be.
        time_to_trigger_s: for how long, rounded to whole frames. 0 hands over at once.

    A parameter left out takes its tuned value.
    """

    batched = True
    observation = "dict"
    observe = ("gain_db", "serving", "action_mask")

    def __init__(self, margin_db: float | None = None, time_to_trigger_s: float | None = None) -> None:
        self._given = checked(margin_db=margin_db, time_to_trigger_s=time_to_trigger_s)
        self._trigger: Trigger | None = None

    def reset(self, env: Any) -> None:
        scenario = world_of(env, "hysteresis").scenario
        chosen = with_tuned_defaults("hysteresis", scenario, self._given)
        self._trigger = Trigger(chosen["margin_db"], chosen["time_to_trigger_s"], scenario.frame_s)

    def __call__(self, observation: Observation) -> Action:
        if self._trigger is None:
            raise reset_first("hysteresis")
        return self._trigger(observation["gain_db"], observation)
