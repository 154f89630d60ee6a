"""The environment in PettingZoo's forms, with an agent for each user or BS (extra: pettingzoo)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dps_env.envs.changes import read_only, require_same_spaces, scenario_of, with_options
from dps_env.envs.scorer import reset_needed
from dps_env.envs.single import DPSEnv
from dps_env.envs.tasks import TASKS, make_view
from dps_env.envs.views import FULL_VIEW, marked
from dps_env.scenario import Scenario
from dps_env.utils.errors import InputError, import_extra, unknown_name
from dps_env.world import World

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = import_extra("pettingzoo", "pettingzoo").ParallelEnv

__all__ = ["DPSParallelEnv", "aec_env", "parallel_env"]


class DPSParallelEnv(ParallelEnv):
    """Agents `user_0`, ... each pick a BS, or `bs_0`, ... each sleep or wake. All get `DPSEnv`'s reward.

    An agent observes its own row of each key of `DPSEnv`, or the flat or ranked form of those rows. With
    `nest_mask`, that comes as `{"observation": ..., "action_mask": ...}`. `state()` is the flat observation
    of the whole network, with every key, for a centralised critic.

    >>> env = parallel_env("DPS-v0", num_users=2)
    >>> observations, _ = env.reset(seed=0)
    >>> env.step(env.oracle_action())[1]
    {'user_0': 0.0, 'user_1': 0.0}
    """

    metadata: dict[str, Any] = DPSEnv.metadata | {"name": "dps_v0", "is_parallelizable": True}

    def __init__(
        self,
        env_id: str = "DPS-v0",
        render_mode: str | None = None,
        *,
        nest_mask: bool = False,
        scenario: Any = None,
        **settings: Any,
    ) -> None:
        env_id = env_id.removeprefix("dps_env:")
        asked = scenario_of(env_id, scenario, settings)
        self._env = DPSEnv(env_id, asked.replace(**FULL_VIEW), render_mode)
        self._adopt(asked)
        self.render_mode, self._nest_mask, self._task = render_mode, nest_mask, TASKS[asked.task]
        self.possible_agents = [f"{self._task.AGENT}_{n}" for n in range(*self._env.action_space.shape or ())]
        self.agents: list[str] = []
        if self._view.actions.space.shape != self._env.action_space.shape:
            raise InputError(
                "action='discrete' is one action for the whole network. Leave it out for PettingZoo."
            )
        # Each agent has spaces of its own, so that their samplers can be seeded apart.
        options = self._view.actions.num_options
        self.action_spaces = {
            agent: marked(spaces.Discrete(options), asked) for agent in self.possible_agents
        }
        self.observation_spaces = {agent: self._agent_space() for agent in self.possible_agents}
        self.state_space = self._state_view.observation_space
        self._seen: dict[str, NDArray[Any]] = {}

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @scenario.setter
    def scenario(self, scenario: Any) -> None:
        raise read_only("scenario")

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Any], dict[str, Any]]:
        asked, changes = with_options(self.scenario, options), None
        if asked != self.scenario:
            require_same_spaces(self._view, self.scenario, World(asked), asked)
            changes = {key: value for key, value in options.items() if key in Scenario.model_fields}
        self._seen, _ = self._env.reset(seed=seed, options=changes and changes | FULL_VIEW)
        if changes:
            self._adopt(asked)
        self.agents = self.possible_agents.copy()
        return self._observe(), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        agents, view, before = self.agents, self._view, self._seen
        if not agents:
            raise reset_needed(started=bool(before))
        joint = view.actions.checked(self._joint_action(actions), ())
        view.actions.require_range(joint)
        self._seen, reward, _, truncated, info = self._env.step(view.to_native(joint, before))
        if "oracle_action" in info:
            info["oracle_action"] = view.from_native(info["oracle_action"], before)
        if truncated:
            self.agents = []
        return (
            self._observe(),
            dict.fromkeys(agents, reward),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, truncated),
            {agent: self._local_info(info, index) for index, agent in enumerate(agents)},
        )

    def state(self) -> NDArray[np.float32]:
        if not self._seen:
            raise reset_needed(started=False)
        return self._state_view.observation(self._seen)

    def oracle_action(self) -> dict[str, int]:
        """Each agent's part of the best joint action for the frame about to be scored."""
        best = self._view.from_native(self._env.oracle_action(), self._seen)
        return dict(zip(self.possible_agents, best.tolist(), strict=True))

    def action_masks(self) -> dict[str, NDArray[np.int8]]:
        """Each agent's open options. An agent whose action will be ignored may take option 0."""
        masks = self._view.masks(self._env.action_masks().reshape(len(self.possible_agents), -1), self._seen)
        masks[:, 0] |= ~masks.any(axis=1)
        return dict(zip(self.possible_agents, masks.astype(np.int8), strict=True))

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _adopt(self, scenario: Scenario) -> None:
        world = self._env.world
        self._scenario, self._view = scenario, make_view(world, scenario)
        self._state_view = make_view(world, world.scenario.replace(observation="flat"))

    def _agent_space(self) -> spaces.Space[Any]:
        if not self._nest_mask:
            return self._view.agent_space()
        mask = spaces.Box(0, 1, (self._view.actions.num_options,), np.int8)
        return spaces.Dict({"observation": self._view.agent_space(), "action_mask": mask})

    def _observe(self) -> dict[str, Any]:
        own = dict(zip(self.possible_agents, self._view.agent_observations(self._seen), strict=True))
        if not self._nest_mask:
            return own
        return {
            agent: {"observation": own[agent], "action_mask": mask}
            for agent, mask in self.action_masks().items()
        }

    def _joint_action(self, actions: Mapping[str, Any]) -> list[Any]:
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must map each agent to its action; got {type(actions).__name__}.")
        for agent in actions.keys() - self.action_spaces.keys():
            raise unknown_name("agent", agent, self.agents)
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise InputError(f"actions has no entry for {missing[0]}. Every agent acts in every frame.")
        return [actions[agent] for agent in self.agents]

    def _local_info(self, info: dict[str, Any], index: int) -> dict[str, Any]:
        local = dict(info)
        for key, value in info.items():
            if isinstance(value, np.ndarray):
                local[key] = value.item(index) if key in self._task.AGENT_INFO else value.copy()
        return local


def parallel_env(env_id: str = "DPS-v0", **settings: Any) -> DPSParallelEnv:
    """The multi-agent form of an environment id. `settings` are the keywords of `gym.make`."""
    return DPSParallelEnv(env_id, **settings)


def aec_env(env_id: str = "DPS-v0", **settings: Any) -> Any:
    """The turn-based form, with each mask beside its observation, as Tianshou's `PettingZooEnv` wants it."""
    from pettingzoo.utils import parallel_to_aec

    return parallel_to_aec(DPSParallelEnv(env_id, nest_mask=True, **settings))
