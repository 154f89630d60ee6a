"""The keys that an agent of the association task observes, and the forms that they come in."""

import numpy as np
from gymnasium import spaces

from dps_env.envs.actions import Actions, Agent
from dps_env.envs.links import LINK_ENTRIES
from dps_env.envs.views import Entry, View, keyed_view
from dps_env.scenario import Scenario
from dps_env.tasks.association.ranked import RankedView
from dps_env.world import World

ENTRIES = LINK_ENTRIES | {"serving": Entry("KQ", 0.0, 1.0), "action_mask": Entry("KQ", 0, 1, dtype=np.int8)}


def make_view(world: World, scenario: Scenario) -> View:
    user = Agent("user", "K", scenario.num_users, ("sinr_db", "association", "oracle_action"))
    if scenario.observation == "ranked":
        return RankedView(world, scenario, user)
    space = spaces.MultiDiscrete([scenario.num_bs] * scenario.num_users)
    return keyed_view(ENTRIES, scenario, Actions(space, scenario.num_bs, "a BS index for each user", user))
