"""Puts a scenario together from a preset, a file and keywords."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dps_env.scenario.record import Scenario
from dps_env.scenario.rules import idle_settings
from dps_env.settings.values import SettingError, frozen_value
from dps_env.tasks import PRESETS
from dps_env.utils.errors import InputError, unknown_name


def load_scenario(
    preset: str = "DPS-v0",
    scenario: str | os.PathLike[str] | Mapping[str, Any] | Scenario | None = None,
    **overrides: Any,
) -> Scenario:
    """The scenario of an environment id, changed by `scenario` and then by the keywords.

    `scenario` is the path of a TOML file, a mapping of fields, or a `Scenario`, which sets every field.
    """
    if not isinstance(preset, str) or preset not in PRESETS:
        raise unknown_name("environment", preset, PRESETS)
    if isinstance(scenario, Scenario):
        return _noting_idle(scenario.replace(**overrides), preset, overrides) if overrides else scenario
    if scenario is None or isinstance(scenario, Mapping):
        return _build(preset, {str(name): value for name, value in (scenario or {}).items()} | overrides)
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"scenario must be a TOML file's path, a mapping or a Scenario; got {scenario!r}.")

    from dps_env.scenario.files import ScenarioFile

    file = ScenarioFile(Path(scenario).expanduser())
    try:
        return _build(preset, file.settings | overrides)
    except SettingError as error:
        for field in error.fields:
            if field in file.settings and field not in overrides:
                raise file.error(field, error) from None
        raise


def _build(preset: str, settings: dict[str, Any]) -> Scenario:
    return _noting_idle(Scenario(preset, **settings), preset, settings)


def _noting_idle(scenario: Scenario, preset: str, settings: dict[str, Any]) -> Scenario:
    def usual(field: str) -> Any:
        return frozen_value(field, PRESETS[preset].get(field, Scenario.model_fields[field].default))

    for field, need in idle_settings(scenario).items():
        if field in settings and getattr(scenario, field) != usual(field):
            warnings.warn(f"{field} has no effect {need}.", stacklevel=4)
    return scenario
