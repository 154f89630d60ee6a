"""The optimum of a whole episode of the rate task."""

from typing import Any

import numpy as np

from baselines.links import Observation
from baselines.rate.base import RatePolicy
from dps_env import Rates
from dps_env.world import World

NOTED_GAP = 1e-3


class Hindsight(RatePolicy):
    """The best plan for the whole episode, handovers included, with a proven bound on every plan.

    Attributes:
        bound_utility: after `reset`, a sum of the frames' utilities that no policy can exceed.
        gap: the share by which the best possible fair rate can exceed this plan's.
    """

    batched = False
    privileged = True
    observe = ("bs_load",)

    def start(self, world: World, env: Any) -> None:
        self._env = env.unwrapped
        plan, _, self.bound_utility, self.gap = Rates(world).best_plan(self._env.episode_seed)
        self._plan, self.note = np.maximum(plan, 0), ""
        if self.gap > NOTED_GAP:
            self.note = f"In some episodes, a better plan may have a fair rate up to {self.gap:.2%} higher."

    def choose(self, observation: Observation) -> Any:
        return self._plan[self._env.frame_index]
