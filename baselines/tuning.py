"""The baselines' default parameters, which `benchmarks/tune_heuristics.py` found on training seeds."""

import math
import tomllib
from functools import cache
from importlib.resources import files
from numbers import Real
from typing import Any

from dps_env import InputError
from dps_env.scenario import Scenario, load_scenario

# Policy, then id, then parameter.
TUNED: dict[str, dict[str, dict[str, float]]] = tomllib.loads(
    files("baselines").joinpath("tuned.toml").read_text("utf-8")
)


def with_tuned_defaults(policy: str, scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
    """`given`, with the tuned value of the most similar id wherever it holds None."""
    by_id = TUNED[policy]

    def distance(name: str) -> tuple[int, ...]:
        preset = _preset(name)
        differences = sum(a != b for a, b in zip(preset, scenario, strict=True))
        # Values that suit noisy reports do not suit known channels, however alike the networks are.
        # Nor do those for serving sets suit one BS for each user.
        other_kind = (preset.serving_bs > 1) != (scenario.serving_bs > 1)
        return preset.task != scenario.task, other_kind, preset.sensing != scenario.sensing, differences

    nearest = min(by_id, key=distance)
    return by_id[nearest] | {name: value for name, value in given.items() if value is not None}


def is_finite(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and -math.inf < float(value) < math.inf


def checked(*, whole: bool = False, **parameters: Any) -> dict[str, Any]:
    """Parameters that are each None, or else a finite number from 0 or a `whole` one from 1."""
    for name, value in parameters.items():
        if value is not None and not (is_finite(value) and value >= whole and not (whole and value % 1)):
            kind = "whole number from 1" if whole else "finite number from 0"
            raise InputError(f"{name} must be a {kind}; got {value!r}.")
    return parameters


_preset = cache(load_scenario)
