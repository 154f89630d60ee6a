"""Ten million steps of random actions over the presets and random scenarios, with every step checked.

    python benchmarks/soak.py [--scale 0.01]

A failure prints the settings that reproduce it, and the exit status is 1.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
import psutil

from dps_env import ConvergenceWarning
from dps_env.solver.solution import TOLERANCE_DB

PRESET_STEPS = {
    "DPS-v0": 3_200_000,
    "DPS-TwoCell-v0": 2_500_000,
    "DPS-Clustered-v0": 1_500_000,
    "DPS-Handover-v0": 1_500_000,
    "DPS-Margin-v0": 150_000,
    "DPS-HetNet-v0": 100_000,
    "DPS-Urban-v0": 30_000,
    "DPS-Reports-v0": 500_000,
    "DPS-City-v0": 30_000,
    "DPS-CellFree-v0": 50_000,
    "DPS-Sleep-v0": 100_000,
    "DPS-Rate-v0": 60_000,
}
RANDOM_SCENARIOS = 450
RANDOM_STEPS = {"sum_power": 3200, "max_min": 3200, "margin": 640}
LONG_EPISODE_FRAMES = {"DPS-v0": 1_000_000, "DPS-Sleep-v0": 100_000, "DPS-Rate-v0": 20_000}
MAX_GROWTH_BYTES = 30e6
COPIES = 32
OF_BEAMS = ("objective", "sinr_target_db", "fading", "rician_factor", "pilot_power_w")


def random_settings(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)

    def pick(*options: Any) -> Any:
        return options[rng.integers(len(options))]

    objective = pick("sum_power", "sum_power", "max_min", "margin")
    users, stations = (
        int(rng.integers(1, most + 1)) for most in ((10, 7) if objective == "margin" else (24, 19))
    )
    settings = {
        "objective": objective,
        "num_users": users,
        "num_bs": stations,
        "num_antennas": pick(1, 2, 3, 4, 4, 8),
        "num_frames": pick(1, 5, 10),
        "sinr_target_db": rng.uniform(-20, 50, pick(None, users)),
        "max_power_w": pick(1e-3, 1, 1, 1e9) * 10 ** rng.uniform(-1, 0, pick(None, stations)),
        "mobility": pick("random_direction", "random_waypoint", "gauss_markov", "static"),
        "fading": pick("gauss_markov", "jakes", "block"),
        "rician_factor": pick(0, 0, 3, 1e6),
        "shadowing_db": pick(0, 8),
        "csi_delay": pick(0, 0, 3),
        "observation": pick("dict", "flat"),
    }
    settings |= pick({}, {"clustering": "nearest", "cluster_size": min(2, stations)})
    settings |= pick({}, {"min_distance_m": 1.0}, {"path_loss": "umi", "noise_w": "thermal"})
    settings |= pick({}, {}, {"sensing": "reports"}) | pick({}, {}, {"traffic": "on_off", "dwell_s": 0.3})
    settings |= pick({}, {}, {"pilot_power_w": 10 ** rng.uniform(-4, 2)})
    if objective == "margin":
        return settings
    if pick(False, False, False, True):
        offsets = {"action": "offsets", "observation": pick("dict", "flat", "rows")}
        settings = {name: value for name, value in settings.items() if name not in OF_BEAMS}
        return settings | {"task": "rate"} | pick({}, {"observation": "ranked"}, offsets)
    if objective == "max_min":  # which is proven optimal only up to an SINR of 100 dB
        settings["max_power_w"] = pick(1e-5, 1e-2) * 10 ** rng.uniform(-1, 0, pick(None, stations))
    slopes = 10 ** rng.uniform(-1, 1, stations)
    if objective == "sum_power" and stations <= 7 and pick(False, True):
        return settings | {
            "task": "sleep",
            "power_slope": slopes,
            "observation": pick("dict", "flat", "rows"),
        }
    # A search of sets is slow at 1e9 W, so there the clusters are small.
    if (size := min(stations, pick(1, 1, 2, 3))) > 1:
        settings["serving_bs"] = size
        if np.max(settings["max_power_w"]) > 1 and "clustering" not in settings:
            settings |= {"clustering": "nearest", "cluster_size": min(5, stations)}
    settings |= pick({}, {"handover_cost_db": 0.5})
    return settings | {"weights": slopes, "observation": pick("dict", "flat", "ranked")}


def faults(envs: Any, observation: Any, reward: Any, info: dict[str, Any]) -> Iterator[str]:
    if observation not in envs.observation_space:
        yield "an observation outside its space"
    # A user that is not served has an SINR of minus infinity.
    served = info and (np.atleast_3d(info["association"]) >= 0).any(axis=-1)
    checked = info and info | {"sinr_db": info["sinr_db"][served]}
    if not all(np.isfinite(value).all() for value in (reward, *checked.values())):
        yield "a NaN or an infinity"
    tolerance_db = TOLERANCE_DB[envs.scenario.objective]
    if "cost_db" in info and (info["cost_db"] - info["oracle_cost_db"]).min() < -tolerance_db:
        yield "a negative regret"
    if "loss_w" in info and (info["loss_w"] < info["oracle_loss_w"] * 10 ** (-tolerance_db / 10)).any():
        yield "a loss below the oracle's"
    if "utility" in info and (info["utility"] > info["oracle_utility"] + 1e-9).any():
        yield "a utility above the oracle's"


def soak(env_id: str, steps: float, seed: int, settings: dict[str, Any]) -> tuple[int, list[str]]:
    """Returns the steps scored and the faults seen."""
    envs: Any = gym.make_vec(env_id, COPIES, **settings)
    rng, scored, found, held = np.random.default_rng(seed), 0, set(), None
    envs.reset(seed=seed)
    envs.action_space.seed(seed)
    try:
        while scored < steps:
            actions = envs.action_space.sample()
            # Some copies stay close to the oracle, for only there could a regret turn negative.
            if envs.scenario.action != "offsets":
                close = rng.random(actions.shape) < np.where(np.arange(COPIES) % 4 == 0, 0.9, 0)[:, None]
                actions = np.where(close, envs.oracle_action(), actions)
            observation, reward, _, _, info = envs.step(actions)
            found.update(faults(envs, observation, reward, info))
            scored += COPIES if info else 0
            held = held or (resident_bytes() if scored > steps / 2 else None)
    except (ConvergenceWarning, FloatingPointError) as error:
        found.add(str(error))
    if held and resident_bytes() - held > MAX_GROWTH_BYTES:
        found.add("growing memory")
    return scored, sorted(found)


def long_episode(env_id: str, frames: int) -> float:
    """The bytes that the process gains over the last nine tenths of one episode."""
    env = gym.make(env_id, num_frames=frames)
    env.reset(seed=0)
    env.action_space.seed(0)
    held = 0
    for frame in range(frames):
        env.step(env.action_space.sample())
        held = resident_bytes() if frame == frames // 10 else held
    return resident_bytes() - held


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the full run")
    scale = parser.parse_args().scale
    warnings.simplefilter("error", ConvergenceWarning)
    runs = [(env_id, steps * scale, 0, {}) for env_id, steps in PRESET_STEPS.items()]
    for seed in range(round(RANDOM_SCENARIOS * scale)):
        settings = random_settings(seed)
        runs.append(("DPS-v0", RANDOM_STEPS[settings.get("objective", "sum_power")], seed, settings))

    total, failures = 0, 0
    for env_id, steps, seed, settings in runs:
        scored, found = soak(env_id, steps, seed, settings)
        total, failures = total + scored, failures + bool(found)
        if found or not settings:
            print(
                f"{env_id} {settings or ''} seed {seed}: {scored:,} steps, {found or 'no fault'}", flush=True
            )
    for env_id, frames in LONG_EPISODE_FRAMES.items():
        growth = long_episode(env_id, frames := max(10, round(frames * scale)))
        failures += growth > MAX_GROWTH_BYTES
        print(f"One episode of {env_id}, {frames:,} frames: memory grew by {growth / 1e6:.1f} MB")
    print(f"{total:,} checked steps in {len(runs)} scenarios, {failures} with a fault")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
