"""Causal policies that run the solver on the frame that they last saw."""

from typing import Any

import numpy as np

from baselines.links import Observation, observed_channel, observed_errors
from baselines.sleep.base import DEFAULTS, SleepPolicy
from baselines.tuning import checked
from dps_env import GAIN_FLOOR_DB, InputError, SleepLosses


class _Solving(SleepPolicy):
    observe = ("gain_db", "mean_gain_db", "channel", "candidates", "awake")

    def start(self, world: Any) -> None:
        self._losses, self._world = SleepLosses(world), world

    def _last_frame(self, observation: Observation) -> dict[str, Any]:
        """The links that the observation shows, as a batch of one frame for `SleepLosses`."""
        candidates = (observation["gain_db"] > GAIN_FLOOR_DB) & (observation["candidates"] > 0)
        return {
            "channel": observed_channel(observation, self._world.noise_w)[None],
            "candidates": candidates[None],
            "error_variance": observed_errors(observation["mean_gain_db"], self._world),
        }


class StaleOracle(_Solving):
    """The best set for the last frame, whatever waking costs."""

    def start(self, world: Any) -> None:
        super().start(world)
        self._losses.all_sets()  # refuses a network that is too large

    def choose(self, observation: Observation) -> Any:
        return self._losses.best_sets(**self._last_frame(observation))[0][0]


class GreedyOff(_Solving):
    """From all BSs, switches off one after another while the last frame's loss falls.

    Args:
        margin: the loss must fall by this share of what a BS saves asleep, on average.
        wake_share: how much of the price of waking counts in the loss.
    """

    def __init__(
        self,
        margin: float = DEFAULTS["greedy_off"]["margin"],
        wake_share: float = DEFAULTS["greedy_off"]["wake_share"],
    ) -> None:
        checked(margin=margin, wake_share=wake_share)
        self._margin, self._wake_share = margin, wake_share

    def choose(self, observation: Observation) -> Any:
        frame, wake_w = self._last_frame(observation), self._losses.wake_w * (1 - observation["awake"])
        scenario = self._env.scenario
        margin_w = self._margin * (np.mean(scenario.idle_power_w) - np.mean(scenario.sleep_power_w))

        def losses_w(sets: Any) -> Any:
            return self._losses.price(**frame, frames=0, awake=sets).loss_w + self._wake_share * (
                sets @ wake_w
            )

        awake = np.ones(len(wake_w), dtype=np.int64)
        (loss_w,) = losses_w(awake[None])
        while awake.any():
            smaller = awake - np.eye(len(awake), dtype=np.int64)[awake > 0]
            trials_w = losses_w(smaller)
            if trials_w.min() >= loss_w - margin_w:
                break
            awake, loss_w = smaller[trials_w.argmin()], trials_w.min()
        return awake


class Smoothed(_Solving):
    """The set with the least moving average of its loss, plus a share of the price of waking it.

    Args:
        weight: of the last frame in the average.
        wake_share: how much of the price of waking counts.
    """

    def __init__(
        self,
        weight: float = DEFAULTS["smoothed"]["weight"],
        wake_share: float = DEFAULTS["smoothed"]["wake_share"],
    ) -> None:
        checked(weight=weight, wake_share=wake_share)
        if not 0 < weight <= 1:
            raise InputError(f"weight must be above 0 and at most 1; got {weight!r}.")
        self._weight, self._wake_share = weight, wake_share

    def start(self, world: Any) -> None:
        super().start(world)
        self._sets = self._losses.all_sets()
        self._mean_w: Any = None

    def choose(self, observation: Observation) -> Any:
        loss_w = self._losses.price(**self._last_frame(observation), frames=0, awake=self._sets).loss_w
        self._mean_w = (
            loss_w if self._mean_w is None else self._mean_w + self._weight * (loss_w - self._mean_w)
        )
        waking_w = self._sets @ (self._losses.wake_w * (1 - observation["awake"]))
        return self._sets[(self._mean_w + self._wake_share * waking_w).argmin()]
