"""Choosing among the links that an observation allows. Arrays may have a leading axis of episodes."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env import GAIN_FLOOR_DB, InputError
from dps_env.world import World, estimation

Observation = Mapping[str, NDArray[Any]]
Action = NDArray[np.int64]

SPEED_OF_LIGHT_MPS = 299_792_458.0

_HIDDEN_BY_REPORTS = ("channel", "distance_m", "speed_mps")


def masked(score: NDArray[Any], observation: Observation) -> NDArray[Any]:
    """A score (..., K, Q), with -inf at each BS that may not serve the user."""
    return np.where(observation["action_mask"], score, -np.inf)


def best_candidate(score: NDArray[Any], observation: Observation, count: int = 1) -> Action:
    """Each user's `count` candidates with the highest scores, as an action (..., K x count).

    A user with fewer repeats its best one. A user out of coverage gets BS 0, which is ignored.
    """
    score = masked(score, observation)
    if count == 1:
        return score.argmax(axis=-1)
    best = np.argsort(-score, axis=-1, kind="stable")[..., :count]
    is_allowed = np.take_along_axis(score, best, axis=-1) > -np.inf
    return np.where(is_allowed, best, best[..., :1]).reshape(*best.shape[:-2], -1)


def heard_candidates(observation: Observation) -> NDArray[np.bool_]:
    """The candidates whose gain is known. A user that has reported none of its candidates keeps them all."""
    candidates = observation["action_mask"] > 0
    heard = candidates & (observation["mean_gain_db"] > GAIN_FLOOR_DB)
    return np.where(heard.any(axis=-1, keepdims=True), heard, candidates)


def blended_gain_db(observation: Observation, mean_share: float) -> NDArray[Any]:
    """The latest gain at a share of 0, and the mean or filtered gain at 1."""
    gain_db = observation["gain_db"]
    return gain_db + mean_share * (observation["mean_gain_db"] - gain_db) if mean_share else gain_db


def station_bias_db(world: World, power_bias: float) -> NDArray[np.float64]:
    """(Q,): a share of each BS's power limit, less its weight where the objective counts that."""
    weights = world.weights if world.scenario.objective != "margin" and world.has_fading else 1.0
    return 10 * (power_bias * np.log10(world.max_power_w) - np.log10(weights))


def world_of(
    env: Any,
    name: str,
    keys: Collection[str] = (),
    tasks: Collection[str] = ("association",),
    plays_sets: bool = False,
) -> World:
    """The world of a single or a vector environment, unless it hides keys that the policy `name` needs."""
    world: World = env.unwrapped.world
    if (task := world.scenario.task) not in tasks:
        raise InputError(
            f"this {name} plays task={' or '.join(map(repr, tasks))}, and the scenario has task={task!r}."
        )
    if (size := world.scenario.serving_bs) > 1 and not plays_sets:
        raise InputError(f"{name} picks one BS for each user, so it cannot play serving_bs={size}.")
    if world.scenario.sensing == "reports" and (hidden := [key for key in keys if key in _HIDDEN_BY_REPORTS]):
        raise InputError(f"{name} needs {' and '.join(hidden)}, which sensing='reports' hides.")
    return world


def reset_first(name: str) -> InputError:
    return InputError(f"{name} needs to know the environment: call policy.reset(env) after each env.reset().")


def amplitude_of(gain_db: NDArray[Any], noise_w: NDArray[np.float64]) -> NDArray[np.float64]:
    """The norms (..., K, Q) of the links that have these gains over the noise. The floor stands for zero."""
    return (gain_db > GAIN_FLOOR_DB) * np.sqrt(noise_w)[:, None] * 10 ** (gain_db.astype(np.float64) / 20)


def observed_errors(mean_gain_db: NDArray[Any], world: World) -> NDArray[np.float64] | None:
    """The error variances (..., K, Q) of links with these mean gains, or None if the channels are known."""
    if world.scenario.pilot_power_w is None:
        return None
    return (
        estimation(world.scenario, 10 ** (mean_gain_db.astype(np.float64) / 10))[1] * world.noise_w[:, None]
    )


def observed_channel(observation: Observation, noise_w: NDArray[np.float64]) -> NDArray[np.complex128]:
    """(..., K, Q, M), in the solver's units."""
    parts = observation["channel"]
    half = parts.shape[-1] // 2
    direction = parts[..., :half] + 1j * parts[..., half:]
    return amplitude_of(observation["gain_db"], noise_w)[..., None] * direction
