"""The environment in PettingZoo's forms, with an agent for each user or BS (extra: pettingzoo)."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dps_env.envs.agents import Agents
from dps_env.envs.changes import read_only, require_same_spaces, scenario_of, with_options
from dps_env.envs.scorer import reset_needed
from dps_env.envs.single import DPSEnv
from dps_env.envs.viewed import Viewed
from dps_env.envs.views import FULL_VIEW, make_view
from dps_env.scenario import Scenario
from dps_env.utils.errors import InputError, import_extra, unknown_name
from dps_env.world import World

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = import_extra("pettingzoo", "pettingzoo").ParallelEnv

__all__ = ["DPSParallelEnv", "aec_env", "parallel_env"]


class DPSParallelEnv(ParallelEnv):
    """Agents `user_0`, ... or `bs_0`, ... each take their part of `DPSEnv`'s action.

    An agent gets its own reward if the task has one, and else the team's. It observes its own part of each
    key of `DPSEnv`, or the flat form of those parts, or its row. With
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
        self.render_mode, self._nest_mask = render_mode, nest_mask
        self.possible_agents = self._agents.names
        self.agents: list[str] = []
        self.action_spaces = {agent: self._agents.action_space() for agent in self.possible_agents}
        self.observation_spaces = {agent: self._agent_space() for agent in self.possible_agents}
        self.state_space = self._state_view.observation_space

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
            require_same_spaces(self._viewed.view, self.scenario, World(asked), asked)
            changes = {key: value for key, value in options.items() if key in Scenario.model_fields}
        seen, _ = self._env.reset(seed=seed, options=changes and changes | FULL_VIEW)
        if changes:
            self._adopt(asked)
        self.agents = self.possible_agents.copy()
        return self._observe(self._viewed.show(seen)), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        if not (agents := self.agents):
            raise reset_needed(started=bool(self._viewed.seen))
        observation, reward, _, truncated, info = self._viewed.step(self._joint_action(actions))
        if truncated:
            self.agents = []
        own = {key: self._agents.own_entries(info[key]) for key in info.keys() & self._agents.info_keys}
        team = {key: value for key, value in info.items() if key not in own}
        return (
            self._observe(observation),
            dict(zip(agents, self._agents.rewards(reward, info).tolist(), strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, truncated),
            {agent: _part(team) | _part(own, index) for index, agent in enumerate(agents)},
        )

    def state(self) -> NDArray[np.float32]:
        if not self._viewed.seen:
            raise reset_needed(started=False)
        return self._state_view.observation(self._viewed.seen)

    def oracle_action(self) -> dict[str, Any]:
        """Each agent's part of the best joint action for the frame about to be scored."""
        return dict(
            zip(self.possible_agents, self._agents.own_entries(self._viewed.oracle_action()), strict=True)
        )

    def action_masks(self) -> dict[str, NDArray[np.int8]]:
        """Each agent's open options. An agent whose action will be ignored may take option 0."""
        masks = self._viewed.action_masks().reshape(-1, self._viewed.view.actions.num_options)
        masks[:, 0] |= ~masks.any(axis=1)
        by_agent = masks.reshape(self._agents.count, -1).astype(np.int8)
        return dict(zip(self.possible_agents, by_agent, strict=True))

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _adopt(self, scenario: Scenario) -> None:
        world = self._env.world
        self._scenario, self._viewed = scenario, Viewed(self._env, scenario)
        self._agents = Agents(self._viewed.view, scenario)
        self._state_view = make_view(world, world.scenario.replace(observation="flat"))

    def _agent_space(self) -> spaces.Space[Any]:
        space = self._agents.observation_space()
        if not self._nest_mask:
            return space
        if not self._viewed.view.actions.num_options:
            raise InputError(f"action={self.scenario.action!r} is continuous, so there is no mask to nest.")
        mask = spaces.Box(0, 1, (spaces.flatdim(self._agents.action_space()),), np.int8)
        return spaces.Dict({"observation": space, "action_mask": mask})

    def _observe(self, observation: Any) -> dict[str, Any]:
        slots = self._agents.slots(observation)
        own = {agent: _part(slots, index) for index, agent in enumerate(self.possible_agents)}
        if not self._nest_mask:
            return own
        return {
            agent: {"observation": own[agent], "action_mask": mask}
            for agent, mask in self.action_masks().items()
        }

    def _joint_action(self, actions: Mapping[str, Any]) -> NDArray[Any]:
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must map each agent to its action; got {type(actions).__name__}.")
        for agent in actions.keys() - self.action_spaces.keys():
            raise unknown_name("agent", agent, self.agents)
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise InputError(f"actions has no entry for {missing[0]}. Every agent acts in every frame.")
        return self._agents.joint_action([actions[agent] for agent in self.agents])


def _part(whole: Any, index: int | None = None) -> Any:
    """One agent's copy of an array or of a dictionary: of all of it, or of the entries at `index`."""
    if isinstance(whole, dict):
        return {key: _part(value, index) for key, value in whole.items()}
    return copy.copy(whole if index is None else whole[index])


def parallel_env(env_id: str = "DPS-v0", **settings: Any) -> DPSParallelEnv:
    """The multi-agent form of an environment id. `settings` are the keywords of `gym.make`."""
    return DPSParallelEnv(env_id, **settings)


def aec_env(env_id: str = "DPS-v0", **settings: Any) -> Any:
    """The turn-based form, with each mask beside its observation, as Tianshou's `PettingZooEnv` wants it."""
    from pettingzoo.utils import parallel_to_aec

    return parallel_to_aec(DPSParallelEnv(env_id, nest_mask=True, **settings))
