"""The forms in which an agent of the rate task observes and acts."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dps_env.envs.actions import Actions, Agent, ContinuousActions
from dps_env.envs.links import LINK_ENTRIES
from dps_env.envs.views import Integers, OtherActions, Seen, View, keyed_view
from dps_env.scenario import Scenario
from dps_env.tasks.rate.rows import StationRows, UserRows
from dps_env.utils.errors import InputError
from dps_env.world import World
from dps_env.world.frames import GAIN_FLOOR_DB

_OF_USERS = ("rate_mbps", "sinr_db", "association", "user_reward", "oracle_action")


def make_view(world: World, scenario: Scenario) -> View:
    num_users, num_bs = scenario.num_users, scenario.num_bs
    user = Agent("user", "K", num_users, _OF_USERS, "user_reward")
    if scenario.observation == "ranked":
        return UserRows(world, scenario.num_choices, user)
    if scenario.action is None:
        space = spaces.MultiDiscrete([num_bs] * num_users)
        return keyed_view(LINK_ENTRIES, scenario, Actions(space, num_bs, "a BS index for each user", user))
    station = Agent("bs", "Q", num_bs, ("bs_load", "bs_reward"), "bs_reward")
    actions = ContinuousActions(num_bs, "an offset for each BS, from -1 to 1", station)
    is_rows = scenario.observation == "rows"
    return Offsets(
        StationRows(world, actions) if is_rows else keyed_view(LINK_ENTRIES, scenario, actions), world
    )


class Offsets(OtherActions):
    """Each user takes the reported BS with the most received power plus offset. Its own BS has a bonus."""

    inverts = False

    def __init__(self, view: View, world: World) -> None:
        super().__init__(view, view.actions)
        self.keys = tuple(dict.fromkeys([*view.keys, "mean_gain_db", "serving", "action_mask"]))
        self._power_db = 10 * np.log10(world.max_power_w / world.max_power_w.max())
        self._max_offset_db, self._hysteresis_db = world.scenario.max_offset_db, world.scenario.hysteresis_db

    def agent_space(self, agent: Agent) -> spaces.Space[Any]:
        space = super().agent_space(agent)
        return spaces.Dict(_renamed(space)) if isinstance(space, spaces.Dict) else space

    def by_agent(self, observation: Any, agent: Agent) -> Any:
        parts = super().by_agent(observation, agent)
        return _renamed(parts) if isinstance(parts, dict) else parts

    def to_native(self, action: NDArray[Any], seen: Seen) -> Integers:
        gain_db, serving = seen["mean_gain_db"], seen["serving"]
        level_db = gain_db + (self._power_db + self._max_offset_db * action)[..., None, :]
        level_db += self._hysteresis_db * serving
        # A user that has reported none of its candidates stays if it can.
        level_db = np.where(gain_db > GAIN_FLOOR_DB, level_db, serving - 1e4)
        return np.where(seen["action_mask"], level_db, -np.inf).argmax(axis=-1)

    def from_native(self, native: Integers, seen: Seen) -> NoReturn:
        raise InputError("action='offsets' cannot express a given association, such as the oracle's.")

    def masks(self, native: NDArray[np.bool_], seen: Seen) -> NoReturn:
        raise InputError("action='offsets' is continuous, and has no mask.")


def _renamed(parts: Mapping[str, Any]) -> dict[str, Any]:
    """Libraries would take a BS's column of `action_mask` for the mask of its own action."""
    return {"candidates" if key == "action_mask" else key: part for key, part in parts.items()}
