"""The ways in which Gymnasium and other libraries pass settings: keywords, reset options and step limits."""

import difflib
import inspect
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from dps_env.envs.views import View, make_view
from dps_env.scenario import Scenario, load_scenario
from dps_env.scenario.record import was_given
from dps_env.settings.values import SettingError
from dps_env.utils.errors import InputError, is_whole, unknown_name
from dps_env.utils.output import plain
from dps_env.world import World


class UnknownKeywordError(InputError, TypeError):
    """Also a `TypeError` in Python's own words, after which TorchRL tries again without its keywords."""


def scenario_of(preset: str, scenario: Any, settings: dict[str, Any]) -> Scenario:
    for name in settings:
        if name not in Scenario.model_fields:
            unknown = unknown_name("setting", name, Scenario.model_fields)
            raise UnknownKeywordError(f"{unknown} (unexpected keyword argument {name!r})")
    return load_scenario(preset, scenario, **settings)


def with_options(scenario: Scenario, options: Any) -> Scenario:
    """The scenario after the reset options that name a setting. Other keys may be meant for a wrapper."""
    if not isinstance(options, Mapping):
        return scenario
    for key in options.keys() - Scenario.model_fields.keys():
        for meant in difflib.get_close_matches(str(key), Scenario.model_fields, n=1, cutoff=0.85):
            warnings.warn(f"The reset option {key!r} is ignored. Did you mean {meant!r}?", stacklevel=3)
    changes = {key: value for key, value in options.items() if key in Scenario.model_fields}
    return load_scenario(scenario=scenario, **changes)


def require_same_spaces(view: View, before: Scenario, world: World, after: Scenario) -> None:
    """Refuse settings under which `view`, which was made for `before`, would have other spaces."""
    changed = make_view(world, after)
    if (changed.observation_space, changed.actions.space) != (view.observation_space, view.actions.space):
        names = [name for name, value in after if value != getattr(before, name)]
        message = f"Changing {', '.join(names)} would change the observation or action space"
        raise SettingError(f"{message}, which a reset cannot do. Make a new environment.", *names)


def read_only(name: str) -> AttributeError:
    return AttributeError(
        f"{name} is read-only. Change a setting from the next episode on with reset(options={{name: value}})."
    )


def with_step_limit(scenario: Scenario, max_episode_steps: Any) -> Scenario:
    """The scenario with episodes long enough for Gymnasium's `max_episode_steps`, or else a warning."""
    if max_episode_steps in (None, -1, scenario.num_frames):
        return scenario
    if not is_whole(max_episode_steps) or max_episode_steps < 1:
        raise InputError(f"max_episode_steps must be a whole number from 1; got {max_episode_steps!r}.")
    cause = f"num_frames is {scenario.num_frames}."
    if not was_given(scenario, "num_frames"):
        try:
            return scenario.replace(num_frames=max(max_episode_steps, scenario.num_frames))
        except SettingError as error:
            cause = str(error)
    steps = min(max_episode_steps, scenario.num_frames)
    warnings.warn(
        f"Episodes end after {steps} steps: max_episode_steps is {max_episode_steps}, and {cause}",
        stacklevel=2,
    )
    return scenario


def step_limit_of_make() -> Any:
    """The `max_episode_steps` of the `gym.make` call that is running, which hands it only to a wrapper."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not gym.make.__code__:
        frame = frame.f_back
    if frame is None:
        return None
    given = frame.f_locals.get("max_episode_steps")
    return getattr(frame.f_locals.get("env_spec"), "max_episode_steps", None) if given is None else given


def plain_spec(spec: EnvSpec, **fields: Any) -> EnvSpec:
    """The spec with keywords that `to_json` can write: no NumPy values, paths or `Scenario`."""
    keywords = dict(spec.kwargs)
    if isinstance(scenario := keywords.get("scenario"), Scenario):
        keywords["scenario"] = scenario.to_dict()
    if isinstance(mode := keywords.get("autoreset_mode"), gym.vector.AutoresetMode):
        keywords["autoreset_mode"] = mode.value
    return replace(spec, kwargs=plain(keywords), **fields)
