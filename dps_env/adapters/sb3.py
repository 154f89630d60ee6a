"""The native vector environment as a Stable-Baselines3 `VecEnv` (extra: sb3)."""

import time
import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import iterate
from numpy.typing import NDArray

from dps_env.adapters.sb3_callback import DPSEvalCallback
from dps_env.envs.agents import Agents, row_form
from dps_env.envs.vector import DPSVectorEnv
from dps_env.envs.views import make_view
from dps_env.scenario import Scenario, load_scenario
from dps_env.utils.errors import InputError, import_extra
from dps_env.utils.output import plain

if TYPE_CHECKING:
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import VecEnv
else:
    Monitor = import_extra("stable_baselines3.common.monitor", "sb3").Monitor
    VecEnv = import_extra("stable_baselines3.common.vec_env", "sb3").VecEnv

__all__ = ["DPSAgentVecEnv", "DPSEvalCallback", "DPSUserVecEnv", "DPSVecEnv"]


class DPSVecEnv(VecEnv):
    """`num_envs` sub-environments stepped as one batch, and equal to SB3's `make_vec_env` step for step.

    `settings` are the keywords of `gym.make`. An episode's last info has `terminal_observation`, and the
    `episode` record of a `Monitor`. `set_options({...})` changes settings from the next episode on.

    >>> envs = DPSVecEnv("DPS-v0", 3, observation="flat")
    >>> observations = envs.reset()
    >>> envs.step(np.stack(envs.env_method("oracle_action")))[1]
    array([0., 0., 0.], dtype=float32)
    """

    def __init__(
        self,
        env_id: str = "DPS-v0",
        num_envs: int = 1,
        render_mode: str | None = "rgb_array",
        **settings: Any,
    ) -> None:
        if "autoreset_mode" in settings:
            raise InputError("autoreset_mode cannot be set: a VecEnv always resets in the same step.")
        self._batch = batch = DPSVectorEnv(
            num_envs,
            env_id.removeprefix("dps_env:"),
            render_mode=render_mode,
            autoreset_mode=AutoresetMode.DISABLED,
            **settings,
        )
        self._slots_per_copy, *spaces = self._slots()
        self.num_envs = batch.num_envs * self._slots_per_copy
        super().__init__(self.num_envs, *spaces)
        self.metadata |= {"render_fps": batch.metadata["render_fps"]}
        self._actions: Any = None
        self._returns = np.zeros(self.num_envs)
        self._start_s = time.time()

    def reset(self) -> Any:
        observations = self._start_episodes(self._seeds[: self._batch.num_envs])
        self._reset_seeds()
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, NDArray[np.float32], NDArray[np.bool_], list[dict[str, Any]]]:
        observations, rewards, _, truncated, info = self._batch.step(self._actions)
        observations, infos = (
            self._by_slot(observations),
            self._infos(info | {"TimeLimit.truncated": truncated}),
        )
        rewards, truncated = self._rewards(rewards, info), truncated.repeat(self._slots_per_copy)
        self._returns += rewards
        # The copies start together and their episodes have one length, so they also end together.
        if truncated[0]:
            self._note_ends(infos, observations)
            observations = self._start_episodes(None)
        return observations, rewards.astype(np.float32), truncated, infos

    def get_images(self) -> Sequence[NDArray[np.uint8] | None]:
        return list(self._batch.call("render"))

    def close(self) -> None:
        self._batch.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        values = self._batch.attributes(attr_name)
        return [values[slot // self._slots_per_copy] for slot in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        values = (
            self._batch.attributes(attr_name) if self.has_attr(attr_name) else [None] * self._batch.num_envs
        )
        for slot in self._get_indices(indices):
            values[slot // self._slots_per_copy] = value
        self._batch.set_attr(attr_name, values)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        results = self._batch.call(method_name, *args, **kwargs)
        return [results[slot // self._slots_per_copy] for slot in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: Any = None) -> list[bool]:
        """True for `Monitor`, which is how `evaluate_policy` asks whether infos hold episode records."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _slots(self) -> tuple[int, gym.Space[Any], gym.Space[Any]]:
        """How many of SB3's environments one sub-environment is, and their two spaces."""
        return 1, self._batch.single_observation_space, self._batch.single_action_space

    def _by_slot(self, observations: Any) -> Any:
        return observations

    def _rewards(self, rewards: NDArray[np.float64], info: dict[str, Any]) -> NDArray[np.float64]:
        return rewards

    def _infos(self, info: dict[str, NDArray[Any]]) -> list[dict[str, Any]]:
        """A batched info as one dictionary for each slot, with the single environment's types."""
        keys = [key for key in info if not key.startswith("_")]
        columns = [info[key].tolist() if info[key].ndim == 1 else info[key] for key in keys]
        return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def _start_episodes(self, seeds: Any) -> Any:
        options, *others = self._options
        self._reset_options()
        if any(plain(other) != plain(options) for other in others if other or options):
            raise InputError("The sub-environments share their settings: give set_options one dictionary.")
        observations, _ = self._batch.reset(seed=seeds, options=options)
        self._returns[:] = 0.0
        return self._by_slot(observations)

    def _note_ends(self, infos: list[dict[str, Any]], observations: Any) -> None:
        length, elapsed_s = self._batch.frame_index[0], round(time.time() - self._start_s, 6)
        finals = iterate(self._batch.observation_space, observations)
        for info, final, total in zip(infos, finals, self._returns.round(6).tolist(), strict=True):
            info["terminal_observation"] = final
            info["episode"] = {"r": total, "l": length, "t": elapsed_s}


class DPSAgentVecEnv(DPSVecEnv):
    """A slot for each agent of each of `num_envs` sub-environments, so that one network serves all agents.

    An agent is a user or a BS, as the task's page says. By default a slot observes its agent's row. It gets
    its own reward if the task has one, and else the team's. With A agents, slot n x A + i is agent i of
    sub-environment n.

    >>> envs = DPSAgentVecEnv("DPS-v0", 3)
    >>> envs.reset().shape, envs.action_space
    ((30, 40), Discrete(3))
    """

    def __init__(
        self,
        env_id: str = "DPS-v0",
        num_envs: int = 1,
        render_mode: str | None = "rgb_array",
        observation: str | None = None,
        **settings: Any,
    ) -> None:
        if observation is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the environment gives those that hold in its form
                given = {key: value for key, value in settings.items() if key in Scenario.model_fields}
                observation = row_form(
                    load_scenario(env_id.removeprefix("dps_env:"), settings.get("scenario"), **given)
                )
        super().__init__(env_id, num_envs, render_mode, observation=observation, **settings)

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = self._agents.joint_action(actions, (self._batch.num_envs,))

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        slots = self._get_indices(indices)
        if attr_name in ("action_masks", "oracle_action"):
            return [partial(self._call_one, attr_name, slot) for slot in slots]
        if attr_name in ("action_space", "observation_space"):
            return [getattr(self, attr_name) for _ in slots]
        return super().get_attr(attr_name, indices)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        results: NDArray[Any]
        if method_name == "action_masks":
            results = self._batch.action_masks().reshape(self.num_envs, -1)
        elif method_name == "oracle_action":
            results = self._agents.own_actions(self._batch.oracle_action())
        else:
            return super().env_method(method_name, *args, indices=indices, **kwargs)
        return [results[slot] for slot in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: Any = None) -> list[bool]:
        if wrapper_class is Monitor and self._slots_per_copy > 1:
            warnings.warn(
                "SB3's evaluate_policy and EvalCallback count each slot as an episode, but here "
                f"{self._slots_per_copy} slots share one. Use dps_env.evaluate, or DPSEvalCallback from "
                "dps_env.adapters.sb3.",
                stacklevel=2,
            )
        return super().env_is_wrapped(wrapper_class, indices)

    def _call_one(self, method_name: str, slot: int) -> Any:
        return self.env_method(method_name, indices=[slot])[0]

    def _slots(self) -> tuple[int, gym.Space[Any], gym.Space[Any]]:
        self._scenario = scenario = self._batch.scenario
        self._agents = agents = Agents(make_view(self._batch.world, scenario), scenario)
        return agents.count, agents.observation_space(), agents.action_space()

    def _by_slot(self, observations: Any) -> Any:
        if self._batch.scenario is not self._scenario:  # after `set_options`
            self._slots()
        return self._agents.slots(observations, leading=1)

    def _rewards(self, rewards: NDArray[np.float64], info: dict[str, Any]) -> NDArray[np.float64]:
        return self._agents.rewards(rewards, info)

    def _infos(self, info: dict[str, NDArray[Any]]) -> list[dict[str, Any]]:
        own_keys = info.keys() & self._agents.info_keys
        teams = super()._infos(info | dict.fromkeys(own_keys, info["TimeLimit.truncated"]))  # placeholders
        infos = [team.copy() for team in teams for _ in range(self._slots_per_copy)]
        for key in own_keys:
            for own, value in zip(infos, self._agents.own_entries(info[key], leading=1), strict=True):
                own[key] = value
        return infos


DPSUserVecEnv = DPSAgentVecEnv
