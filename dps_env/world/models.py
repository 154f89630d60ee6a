"""Finds a model by its name, and checks what a user's own model returns."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.scenario import Scenario
from dps_env.utils.errors import InputError
from dps_env.utils.named_class import NamedClass
from dps_env.utils.plugins import is_plugin, load_plugin
from dps_env.world import fading, mobility, path_loss
from dps_env.world.frames import Channels, Floats
from dps_env.world.layout import Layout

ModelFactory = Callable[..., Any]  # takes the scenario, the layout and a generator

BUILT_IN: dict[str, dict[str, ModelFactory]] = {
    "mobility": {
        "random_direction": mobility.RandomDirection,
        "random_waypoint": mobility.RandomWaypoint,
        "gauss_markov": mobility.GaussMarkov,
        "static": mobility.Static,
    },
    "path_loss": {
        "power_law": path_loss.PowerLaw,
        "tr36814": path_loss.Tr36814,
        "uma": path_loss.UrbanMacro,
        "umi": path_loss.UrbanMicro,
    },
    "fading": {"gauss_markov": fading.GaussMarkov, "jakes": fading.Jakes, "block": fading.Block},
}
_METHODS = {"mobility": "move", "path_loss": "gain", "fading": "sample"}


def find_model(field: str, name: str) -> ModelFactory:
    """What makes, for each episode, the model that the scenario's `field` names."""
    if not is_plugin(name):
        return BUILT_IN[field][name]
    if "<locals>" in name and not isinstance(name, NamedClass):
        raise InputError(
            f"{field} model {name!r} was defined inside a function, so its name cannot load it. "
            "Pass the class itself, or define it at the top of a module."
        )
    model_class = name.named if isinstance(name, NamedClass) else load_plugin(name, f"{field} model")
    if not isinstance(model_class, type) or not callable(getattr(model_class, _METHODS[field], None)):
        raise InputError(f"{field} model {name!r} must be a class with a method {_METHODS[field]}().")
    try:
        inspect.signature(model_class).bind("scenario", "layout", "rng")
    except TypeError:
        raise InputError(f"{field} model {name!r} must have __init__(self, scenario, layout, rng).") from None
    return partial(CheckedModel, f"{field} model {name!r}", model_class)


class CheckedModel:
    """Stands between the world and a user's model. Arrays are copied both ways, and checked on the way in."""

    def __init__(
        self, label: str, model_class: type, scenario: Scenario, layout: Layout, rng: np.random.Generator
    ) -> None:
        self._label, self._model = label, model_class(scenario, layout, rng)
        self._link_shape = scenario.num_users, scenario.num_bs, scenario.num_antennas
        self._latest_fading: Channels | None = None

    def move(self, count: int) -> tuple[Floats, Floats]:
        returned = self._model.move(count)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise InputError(f"{self._label}: move() must return the pair (position_m, speed_mps).")
        shape = count, self._link_shape[0]
        position_m = self._array("position_m", returned[0], (*shape, 2), np.float64)
        speed_mps = self._array("speed_mps", returned[1], shape, np.float64)
        absent = np.isnan(position_m).any(axis=-1)
        position_m[absent], speed_mps[absent] = np.nan, 0
        self._require("position_m", ~(np.abs(position_m) > 1e12), "within 1e12 m, or NaN for an absent user")
        self._require("speed_mps", np.isfinite(speed_mps) & (speed_mps >= 0), "finite and at least 0")
        return position_m, speed_mps

    def gain(self, position_m: Floats, distance_m: Floats) -> Floats:
        returned = self._model.gain(position_m.copy(), distance_m.copy())
        gain = self._array("gain", returned, distance_m.shape, np.float64)
        self._require("gain", np.isfinite(gain) & (gain >= 0), "finite and at least 0 (a ratio, not dB)")
        return gain

    def sample(self, speed_mps: Floats) -> Channels:
        sampled = self._fading(self._model.sample(speed_mps.copy()), len(speed_mps))
        self._latest_fading = sampled[-1:].copy()
        return sampled

    def rewind(self, speed_mps: Floats, rng: np.random.Generator) -> Channels:
        if hasattr(self._model, "rewind"):
            return self._fading(self._model.rewind(speed_mps.copy(), rng), len(speed_mps))
        assert self._latest_fading is not None
        return self._latest_fading.repeat(len(speed_mps), axis=0)

    def _fading(self, returned: Any, count: int) -> Channels:
        values = self._array("fading", returned, (count, *self._link_shape), np.complex128)
        self._require("fading", np.isfinite(values), "finite")
        return values

    def _array(self, name: str, returned: Any, shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
        try:
            array = np.asarray(returned).astype(dtype, order="C", casting="same_kind")
        except (TypeError, ValueError):
            raise InputError(f"{self._label}: {name} must be an array of {np.dtype(dtype)}.") from None
        if array.shape != shape:
            raise InputError(f"{self._label}: {name} must have shape {shape}; got {array.shape}.")
        return array

    def _require(self, name: str, valid: NDArray[np.bool_], rule: str) -> None:
        if not valid.all():
            raise InputError(f"{self._label}: {name}{np.argwhere(~valid)[0].tolist()} must be {rule}.")
