"""What the policies of the rate task share."""

from typing import Any

from gymnasium import spaces

from baselines.links import Action, Observation, reset_first, world_of
from dps_env import InputError
from dps_env.world import World


class RatePolicy:
    """Refuses another task or form, and knows its world from `reset` on."""

    batched = True
    observation = "dict"
    action: str | None = None
    _world: World | None = None

    def reset(self, env: Any) -> None:
        self._world = world = world_of(env, "policy", tasks=("rate",))
        actions = getattr(env, "single_action_space", env.action_space)
        if isinstance(actions, spaces.Box) != (self.action == "offsets"):
            raise InputError(f"This policy needs an environment with action={self.action!r}.")
        self.start(world, env)

    def __call__(self, observation: Observation) -> Action:
        if self._world is None:
            raise reset_first("A policy of the rate task")
        return self.choose(observation)

    def start(self, world: World, env: Any) -> None:
        """Forget the last episode."""

    def choose(self, observation: Any) -> Any:
        raise NotImplementedError
