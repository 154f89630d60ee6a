"""The keys that an agent of the sleep task observes, and the forms that they come in."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dps_env.envs.actions import Actions, Agent
from dps_env.envs.links import LINK_ENTRIES
from dps_env.envs.views import Entry, Integers, OtherActions, Seen, View, keyed_view
from dps_env.scenario import Scenario
from dps_env.tasks.sleep.losses import unpacked
from dps_env.tasks.sleep.rows import RowsView
from dps_env.world import World

MAX_POWER_W = 1e35


def _scaled_power(power_w: Any) -> Any:
    return np.log10(np.maximum(power_w, 1e-4)) * 0.5


ENTRIES = LINK_ENTRIES | {
    "candidates": Entry("KQ", 0, 1, dtype=np.int8),
    "present": Entry("K", 0, 1, dtype=np.int8),
    "awake": Entry("Q", 0, 1, dtype=np.int8),
    "bs_power_w": Entry("Q", 0.0, MAX_POWER_W, _scaled_power),
    "time_of_day": Entry("2", -1.0, 1.0),
}


def make_view(world: World, scenario: Scenario) -> View:
    station = Agent("bs", "Q", scenario.num_bs, ("awake", "bs_load", "bs_power_w", "oracle_action"))
    meaning = "1 for each BS that is awake and 0 for the others"
    actions = Actions(spaces.MultiBinary(scenario.num_bs), 2, meaning, station)
    view = (
        RowsView(world, actions) if scenario.observation == "rows" else keyed_view(ENTRIES, scenario, actions)
    )
    return NumberedSets(view, scenario.num_bs) if scenario.action == "discrete" else view


class NumberedSets(OtherActions):
    """One number is the action: its bit q is 1 if BS q is awake."""

    def __init__(self, view: View, num_bs: int) -> None:
        count, self._num_bs = 2**num_bs, num_bs
        super().__init__(
            view, Actions(spaces.Discrete(count), count, "the number of a set of awake BSs", None)
        )

    def to_native(self, action: Integers, seen: Seen) -> Integers:
        return unpacked(action, self._num_bs)

    def from_native(self, native: Integers, seen: Seen) -> Integers:
        return native @ (1 << np.arange(self._num_bs))

    def masks(self, native: NDArray[np.bool_], seen: Seen) -> NDArray[np.bool_]:
        return np.ones((*native.shape[:-2], 1, self.actions.num_options), dtype=bool)
