"""The environment as one policy sees it: in its own form, and under the user's wrappers."""

import copy
from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorObservationWrapper
from gymnasium.vector.utils import batch_space

from dps_env.envs.viewed import Viewed
from dps_env.envs.views import View, make_view
from dps_env.evaluation.common_episode import CommonEpisode
from dps_env.evaluation.env_setup import EnvSetup, wrappers_of
from dps_env.evaluation.players import Player
from dps_env.policies.finding import Policy
from dps_env.policies.registry import is_built_in
from dps_env.policies.sb3 import Sb3Policy
from dps_env.scenario.record import was_given
from dps_env.tasks import TASKS
from dps_env.utils.errors import InputError


class ScoreRecorder(gym.Wrapper[Any, Any, Any, Any]):
    """Lies below all of the user's wrappers, and keeps each frame's info and reward as they were scored."""

    common: CommonEpisode

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.scored: deque[dict[str, Any]] = deque()
        self.start: Any = None
        self.is_wrapped = False

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self.scored.clear()
        observation, info = self.env.reset(seed=seed, options=options)
        self.start = self.get_wrapper_attr("serving")
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        self.common.require_next_frame()
        self.action = action
        observation, reward, terminated, truncated, info = self.env.step(action)
        kept = copy.deepcopy(info) if self.is_wrapped else info
        self.scored.append(kept | {"reward": reward, "start": self.start})
        return observation, reward, terminated, truncated, info


def wanted_view(policy: Policy, task: str) -> dict[str, Any]:
    """The settings that the policy declares. One that has a form of its own also has the usual actions."""
    form, keys, action = (getattr(policy, name, None) for name in ("observation", "observe", "action"))
    view: dict[str, Any] = {"observation": form, "action": None} if isinstance(form, str) else {}
    if isinstance(keys, list | tuple):
        view["observe"] = tuple(keys)
    elif isinstance(keys, str) and keys == "all":
        view["observe"] = None
    if isinstance(action, str) and action in TASKS[task].row_forms:
        view["action"] = action
    if (
        isinstance(choices := getattr(policy, "num_choices", None), int)
        and view.get("observation") == "ranked"
    ):
        view["num_choices"] = choices
    return view


def env_for(
    setup: EnvSetup, shared: gym.Env, player: Player, policy: Policy
) -> tuple[gym.Env, ScoreRecorder]:
    """The policy's environment, and the recorder that its scores come from.

    The built-in policies play without the wrappers of a user's id, which were not made for them.
    """
    plays_own_id = setup.has_wrappers and not is_built_in(policy)

    def with_view(view: dict[str, Any]) -> tuple[gym.Env, ScoreRecorder]:
        if plays_own_id:
            env: gym.Env = gym.Wrapper(setup.own_env(view, shared.render_mode))
            *_, innermost = wrappers_of(env)
            innermost.env = recorder = ScoreRecorder(innermost.env)
        else:
            viewed = Viewed(shared, setup.scenario.replace(**view))
            # `env.unwrapped.oracle_action()` must speak the policy's actions, so it cannot share then.
            is_apart = viewed.view.translates and shared is shared.unwrapped
            env = recorder = ScoreRecorder(setup.plain_env(view, shared.render_mode) if is_apart else viewed)
        env = player.wrap(env)
        recorder.is_wrapped = env is not recorder
        return env, recorder

    if not isinstance(policy, Sb3Policy):
        return with_view(wanted_view(policy, setup.scenario.task))
    fitting: dict[str, Any] = {}
    failures = []
    for view in policy.possible_views(setup.scenario):
        try:
            made = with_view(view)
            policy.require_fit(made[0])
        except InputError as error:
            failures.append(error)
            continue
        if not view and was_given(setup.scenario, "observation"):
            return made
        fitting.setdefault(view.get("observation", setup.scenario.observation), made)
    if len(fitting) > 1:
        raise InputError(
            f"The model's spaces fit the forms {' and '.join(map(repr, fitting))}, and it does not record in "
            f"which it was trained. Give the setting of its training, such as observation={[*fitting][-1]!r}."
        )
    if not fitting:
        raise failures[0]
    return fitting.popitem()[1]


def envs_for(setup: EnvSetup, shared: Any, policy: Policy) -> Any:
    """A batched policy's vector environment."""
    settings = wanted_view(policy, setup.scenario.task)
    view = make_view(shared.world, setup.scenario.replace(**settings))
    return setup.plain_envs(shared.num_envs, settings) if view.translates else _ViewedBatch(shared, view)


class _ViewedBatch(VectorObservationWrapper):
    def __init__(self, envs: VectorEnv, view: View) -> None:
        super().__init__(envs)
        self._view = view
        self.single_observation_space = view.observation_space
        self.observation_space = batch_space(view.observation_space, self.num_envs)

    def observations(self, observations: Any) -> Any:
        return self._view.observation(observations)


class BatchOfOne:
    """Lets a batched policy play a single environment, as wrappers, pictures and datasets need."""

    def __init__(self, policy: Any) -> None:
        self._policy = policy

    def reset(self, env: gym.Env) -> None:
        if hasattr(self._policy, "reset"):
            self._policy.reset(_AsVector(env))

    def __call__(self, observation: Any) -> Any:
        if isinstance(observation, dict):
            return self._policy({key: np.asarray(part)[None] for key, part in observation.items()})[0]
        return self._policy(np.asarray(observation)[None])[0]


class _AsVector(VectorEnv[Any, Any, Any]):
    """What a policy may read of the vector form."""

    num_envs = 1

    def __init__(self, env: gym.Env) -> None:
        self._read = env.get_wrapper_attr
        self.scenario, self.world = self._read("scenario"), self._read("world")
        self.episode_seeds = (self._read("episode_seed"),)
        self.single_observation_space, self.single_action_space = env.observation_space, env.action_space
        self.observation_space = batch_space(env.observation_space, 1)
        self.action_space = batch_space(env.action_space, 1)

    def __getattr__(self, name: str) -> Any:
        if name in ("oracle_action", "action_masks"):
            return lambda: np.asarray(self._read(name)())[None]
        if name in ("serving", "position_m", "frame_index"):
            return np.asarray(self._read(name))[None]
        if name == "problem":
            problem = self._read(name)
            return problem.replace(channel=problem.channel[None], candidates=problem.candidates[None])
        raise AttributeError(name)
