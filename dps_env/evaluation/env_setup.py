"""Where policies play: one of our ids, or an id that the user has registered on top of ours."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

from dps_env.envs.single import DPSEnv
from dps_env.envs.vector import DPSVectorEnv
from dps_env.envs.views import FULL_VIEW
from dps_env.policies.finding import explain_failure
from dps_env.scenario import PRESETS, Scenario, load_scenario
from dps_env.settings.world import BUILT_IN_MODELS
from dps_env.utils.errors import InputError, unknown_name
from dps_env.utils.plugins import anchor_plugin, load_plugin

_ADDED_BY_MAKE = OrderEnforcing, PassiveEnvChecker, TimeLimit


@dataclass(frozen=True)
class EnvSetup:
    """An id with its settings, in a form that travels to workers.

    Attributes:
        spec: the user's own id, if it has wrappers. `keywords` are those that `gym.make` gets with it.
        source: the module or the file that registers the id, if the user named one.
    """

    name: str
    scenario: Scenario
    spec: EnvSpec | None = None
    keywords: dict[str, Any] = field(default_factory=dict)
    source: str = ""
    has_wrappers: bool = False

    @property
    def preset(self) -> str:
        """Any of our ids will do for a user's, because a `Scenario` sets every field."""
        return self.name if self.name in PRESETS else next(iter(PRESETS))

    def anchored(self) -> "EnvSetup":
        """With the absolute paths of the user's models, for a worker that runs in another folder."""
        named = {key: name for key in BUILT_IN_MODELS if isinstance(name := getattr(self.scenario, key), str)}
        models = {key: anchor_plugin(name, Path.cwd()) for key, name in named.items()}
        return replace(self, scenario=self.scenario.replace(**models))

    def plain_env(self, view: dict[str, Any] = FULL_VIEW, render_mode: str | None = None) -> Any:
        """By default it observes everything, so that all policies can share it and its oracle."""
        return gym.make(
            self.preset, scenario=self.scenario.replace(**view), render_mode=render_mode
        ).unwrapped

    def plain_envs(self, count: int, view: dict[str, Any] = FULL_VIEW) -> Any:
        return DPSVectorEnv(count, self.preset, self.scenario.replace(**view))

    def own_env(self, view: dict[str, Any], render_mode: str | None = None) -> gym.Env:
        """The user's id with all its wrappers, and with these settings of what is observed."""
        changes = {key: value for key, value in view.items() if value != getattr(self.scenario, key)}
        changes |= {"render_mode": render_mode} if render_mode else {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # `set_up_env` has given them once
            env = _make(self.spec or _find_spec(self.source, self.name), self.keywords | changes)
        if env.unwrapped.scenario.num_frames != self.scenario.num_frames:
            env.unwrapped.reset(seed=0, options={"num_frames": self.scenario.num_frames})
        return env


def set_up_env(env: Any, keywords: dict[str, Any]) -> EnvSetup:
    """The setup of an id, "module:id" or "file.py:id", changed by keywords as for `gym.make`."""
    if not isinstance(env, str):
        raise InputError(f"env must be an environment id, such as 'DPS-v0'; got {type(env).__name__}.")
    source, _, name = anchor_plugin(env, Path.cwd()).rpartition(":")
    if name in PRESETS:
        return EnvSetup(name, load_scenario(name, **keywords))
    spec = _find_spec(source, name)
    with closing(_make(spec, keywords)) as made:
        if getattr(type(made.unwrapped), "step", None) is not DPSEnv.step:
            raise InputError(
                f"{name} cannot be scored: it is not one of our environments, or it replaces their `step`. "
                "Put your changes in a wrapper."
            )
        scenario, layers = made.unwrapped.scenario, list(wrappers_of(made))
        limits = [layer._max_episode_steps for layer in layers if isinstance(layer, TimeLimit)]
        scenario = scenario.replace(num_frames=min([scenario.num_frames, *limits]))
        if all(type(layer) in (*_ADDED_BY_MAKE, DPSEnv) for layer in [*layers, made.unwrapped]):
            return EnvSetup(name, scenario)
    # A spec that a file registered cannot be unpickled before that file has run.
    return EnvSetup(name, scenario, None if source else spec, keywords, source, has_wrappers=True)


def wrappers_of(env: gym.Env) -> Iterator[gym.Wrapper]:
    """From the outermost to the innermost."""
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


def _find_spec(source: str, name: str) -> EnvSpec:
    if source.endswith(".py"):
        load_plugin(f"{source}:__name__", "environment")
    elif source:
        try:
            importlib.import_module(source)
        except Exception as error:
            raise InputError(f"Cannot import {source!r} for {name}: {explain_failure(error)}") from error
    if name not in gym.registry:
        mistake = unknown_name("environment", name, PRESETS)
        raise InputError(f"{mistake} For an id of your own, write 'file.py:ID' or 'module:ID'.")
    return gym.registry[name]


def _make(spec: EnvSpec, keywords: dict[str, Any]) -> Any:
    try:
        return gym.make(spec, **keywords)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Cannot make {spec.id}: {explain_failure(error)}") from error
