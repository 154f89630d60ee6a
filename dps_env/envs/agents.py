"""One slot for each agent: the mechanism under SB3's and PettingZoo's forms, `evaluate` and datasets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dps_env.envs.views import View, marked
from dps_env.scenario import Scenario
from dps_env.tasks import TASKS
from dps_env.utils.errors import InputError


class Agents:
    """Shares out a view's observations, actions, rewards and infos. Arrays may have leading axes."""

    def __init__(self, view: View, scenario: Scenario) -> None:
        if (agent := view.actions.agent) is None:
            raise InputError(
                f"action={scenario.action!r} is one action for the whole network. Leave it out to get a slot "
                "for each agent."
            )
        self._view, self._scenario, self._agent = view, scenario, agent
        self.count, self.info_keys = agent.count, agent.info_keys
        self.names = [f"{agent.name}_{index}" for index in range(agent.count)]
        self._reward_key = agent.reward_key if scenario.agent_reward == "own" else None
        self._action_shape = view.actions.agent_space().shape or ()

    def observation_space(self) -> spaces.Space[Any]:
        """A new instance, as `action_space` gives, so that the agents' samplers can be seeded apart."""
        return self._view.agent_space(self._agent)

    def action_space(self) -> spaces.Space[Any]:
        return marked(self._view.actions.agent_space(), self._scenario)

    def slots(self, observation: Any, leading: int = 0) -> Any:
        """The agents' observations along one axis, into which this many leading axes are merged."""
        parts = self._view.by_agent(observation, self._agent)
        if isinstance(parts, dict):
            return {key: part.reshape(-1, *part.shape[leading + 1 :]) for key, part in parts.items()}
        return parts.reshape(-1, parts.shape[-1])

    def joint_action(self, actions: Any, leading: tuple[int, ...] = ()) -> NDArray[Any]:
        """The view's action, from an action for each slot."""
        shape = (int(np.prod(leading)) * self.count, *self._action_shape)
        try:
            if (array := np.asarray(actions)).shape == shape:
                return array.reshape(*leading, -1)
        except ValueError:  # they differ in shape
            pass
        raise InputError(
            f"actions must have shape {shape}, an action for each agent: {self._view.actions.meaning}."
        )

    def own_actions(self, action: Any) -> NDArray[Any]:
        """The inverse of `joint_action`."""
        return np.reshape(action, (-1, *self._action_shape))

    def own_entries(self, values: NDArray[Any], leading: int = 0) -> list[Any]:
        """Each slot's entry of one of the `info_keys`, as a Python number if it is a single one."""
        by_slot = values.reshape(int(np.prod(values.shape[:leading])) * self.count, -1)
        return by_slot[:, 0].tolist() if by_slot.shape[1] == 1 else list(by_slot.copy())

    def rewards(self, reward: Any, info: Mapping[str, Any]) -> NDArray[np.float64]:
        """For each slot, its own reward if the task gives one, and else the team's."""
        if self._reward_key is None:
            return np.repeat(reward, self.count)
        return np.ravel(info[self._reward_key])


def row_form(scenario: Scenario) -> str:
    """The value of `observation` that gives each agent one row."""
    return TASKS[scenario.task].row_forms[scenario.action]
