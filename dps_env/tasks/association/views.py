"""The keys that an agent of the association task observes, and the forms that they come in."""

from gymnasium import spaces

from dps_env.envs.actions import Actions, Agent
from dps_env.envs.links import LINK_ENTRIES
from dps_env.envs.views import View, keyed_view
from dps_env.scenario import Scenario
from dps_env.tasks.association.ranked import RankedView
from dps_env.tasks.association.ranked_sets import RankedSets
from dps_env.world import World


def make_view(world: World, scenario: Scenario) -> View:
    user = Agent("user", "K", scenario.num_users, ("sinr_db", "association", "oracle_action"))
    size = scenario.serving_bs
    if scenario.observation == "ranked":
        return (RankedView if size == 1 else RankedSets)(world, scenario, user)
    space = spaces.MultiDiscrete([scenario.num_bs] * (scenario.num_users * size))
    meaning = "a BS index for each user" if size == 1 else f"serving_bs={size} BS indices for each user"
    return keyed_view(LINK_ENTRIES, scenario, Actions(space, scenario.num_bs, meaning, user))
