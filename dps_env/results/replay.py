"""An episode played again from its recorded actions, beside the optimum."""

import warnings
from contextlib import closing, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.envs.actions import as_action
from dps_env.envs.single import DPSEnv
from dps_env.envs.views import FULL_VIEW
from dps_env.results.metrics import task_metrics
from dps_env.scenario import Scenario
from dps_env.utils.errors import InputError

_LINKS_SHOWN = 3


def replay_episode(scenario: Scenario, seed: int, recorded: list[tuple[str, Any]]) -> dict[str, Any]:
    """What `plots.report` needs to show the actions of one or two policies. The oracle joins a single one."""
    count, sides = len(recorded[0][1]), []
    with closing(DPSEnv(scenario=scenario.replace(**FULL_VIEW))) as env, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the run has given them
        for name, actions in [*recorded, ("oracle", None)][:2]:
            with suppress(InputError):  # the network has too many BSs for the oracle
                sides.append(_side(scenario, name, frames := _play(env, seed, count, actions)))
    gain_db = _stacked(frames, "gain_db")
    strongest = np.argsort(-gain_db, axis=-1)[..., :_LINKS_SHOWN]
    return {
        "num_frames": scenario.num_frames,
        "position_m": _stacked(frames, "position_m"),
        "links": strongest,
        "link_gain_db": np.take_along_axis(gain_db, strongest, axis=-1).round(1),
        "sides": sides,
    }


def _play(env: DPSEnv, seed: int, num_frames: int, actions: NDArray[Any] | None) -> list[dict[str, Any]]:
    env.reset(seed=seed)
    frames, world = [], env.world
    mean_gain = (
        None if world.has_fading else world.episode(seed, reports=False).next_frames(num_frames).mean_gain
    )
    for frame in range(num_frames):
        gain = (np.abs(env.problem.channel) ** 2).sum(axis=-1) if mean_gain is None else mean_gain[frame]
        with np.errstate(divide="ignore"):
            before = {"position_m": env.position_m, "gain_db": 10 * np.log10(gain / world.noise_w[:, None])}
        action = (
            env.oracle_action() if actions is None else as_action(actions[frame], env.scenario.serving_bs)
        )
        frames.append(before | env.step(action)[-1])
    return frames


def _side(scenario: Scenario, name: str, frames: list[dict[str, Any]]) -> dict[str, Any]:
    task = task_metrics(scenario)
    side = {key: _significant(_stacked(frames, key)) for key in ("association", *task.replayed)}
    return side | {
        "name": name,
        "cost": _stacked(frames, task.cost).round(2),
        "sinr_db": _stacked(frames, "sinr_db").round(1),
    }


def _significant(values: NDArray[Any]) -> NDArray[Any]:
    """Three digits keep the page small."""
    return np.char.mod("%.3g", values).astype(float) if values.dtype.kind == "f" else values


def _stacked(frames: list[dict[str, Any]], key: str) -> NDArray[Any]:
    return np.array([frame[key] for frame in frames])
