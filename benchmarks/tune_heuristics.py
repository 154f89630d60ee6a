"""Tune the baselines of every task on training seeds, and print their lines of baselines/tuned.toml.

python benchmarks/tune_heuristics.py [--env ID]... [--policy NAME]...

The search starts from the values in that file, and climbs a ladder of values for each parameter. It stops
when no step on one ladder, or for a heuristic on a small network on any two, lowers the loss on the same
episodes.
"""

import argparse
import itertools
import time
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.tuning import TUNED
from dps_env import FIRST_TRAINING_SEED, InputError, Scenario, make_policy
from dps_env.scenario import PRESETS, load_scenario
from dps_env.world import World

# The training seeds before this one are left for validation.
FIRST_SEED = FIRST_TRAINING_SEED + 1000
# Published results rest on these two policies' values for known channels, so they stay as they are.
FIXED_ON_CHANNELS = ("hysteresis", "load_aware")
PLANNERS = ("planner", "informed_planner")

MARGINS_DB = [0, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 16]
SHARES = [0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1, 1.125, 1.25, 1.5]
LOADS = [0.3, 0.4, 0.5, 0.55, 0.6, 0.65, 0.7, 0.8, 1]

Ladders = dict[str, list[Any]]
Values = dict[str, Any]


def ladders_for(scenario: Scenario) -> Ladders:
    """The parameters that can matter in this scenario. More draws always help, so they are not tuned."""
    ladders: Ladders = {
        "spare_antennas": [*range(-4, scenario.num_antennas)],
        "load_weight": [0, 0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8, 11, 16, 22, 32, 45, 64],
        "load_exponent": [0, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10],
        "mean_share": SHARES,
        "handover_share": [0, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3],
        "caution": [0, 0.5, 1, 1.5, 2, 3],
        "drift_db": [0, 1, 2, 3, 4],
        "unreported_db": [1, 2, 4, 8, 16, 32],
        **dict.fromkeys(("wake_above", "sleep_below"), LOADS),
        "weight": [0.05, 0.1, 0.18, 0.25, 0.4, 0.6, 1],
        "margin": [0.5, 0.7, 0.875, 0.975, 0.994, 1],
        "wake_share": [0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6],
        "later_frames": [0, 0.7, 1.2, 1.7, 2.3, 3],
        "prepaid": [0, 0.15, 0.3, 0.45, 0.6],
    }
    if scenario.task == "rate":
        ladders |= {
            "stay": [0, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.8],
            "load_weight": [0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5],
            "mean_share": [*SHARES, 1.125, 1.25, 1.5],
            "unreported": [0, 0.5, 1, 2, 3, 4, 6, 9],
            "slope_db": [3, 4, 5, 6, 7, 8, 10, 12],
            "usual_load": [0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4],
            "weight": [0.025, 0.05, 0.075, 0.1, 0.14, 0.18, 0.25, 0.4],
        }
    if scenario.handover_cost_db or scenario.csi_delay:
        ladders |= dict.fromkeys(("margin_db", "hysteresis_db", "stay_db"), MARGINS_DB)
        ladders["time_to_trigger_s"] = [round(count * scenario.frame_s, 9) for count in (0, 1, 2, 3, 5, 10)]
    if len(set(World(scenario).max_power_w)) > 1:
        ladders["power_bias"] = SHARES
    if (scenario.layout, scenario.num_bs) == ("hexagonal", 7) and not scenario.wrap_around:
        ladders["centre_offset_db"] = [step / 2 for step in range(-16, 17)]
    return ladders


def build(policy: str, scenario: Scenario, values: Values) -> Any:
    """Two values are stored in a form that carries over to other networks, and are no parameters."""
    parameters = dict(values)
    if "spare_antennas" in parameters:
        parameters["max_users"] = scenario.num_antennas - parameters.pop("spare_antennas")
    if "centre_offset_db" in parameters:
        parameters["cell_offsets_db"] = [parameters.pop("centre_offset_db")] + [0] * (scenario.num_bs - 1)
    player = make_policy(policy, **parameters)
    return player.for_task(scenario.task) if hasattr(player, "for_task") else player


def is_large(env_id: str) -> bool:
    return load_scenario(env_id).num_users > 20


def loss_on(env_id: str, policy: str) -> Callable[[Values], float]:
    scenario = load_scenario(env_id)
    first = build(policy, scenario, TUNED[policy][env_id])
    plays_alone = not getattr(first, "batched", False)
    # A few crowded episodes carry much of the loss, so many short ones tell more than a few long ones.
    if scenario.task == "sleep":
        episodes, num_frames = 24, scenario.num_frames
    elif scenario.task == "rate":
        episodes, num_frames = 10, scenario.num_frames
    elif plays_alone:
        episodes, num_frames = (5, 50) if is_large(env_id) else (30, 40)
    elif scenario.handover_cost_db:
        episodes, num_frames = (48, 70) if is_large(env_id) else (1024, 50)
    else:
        episodes, num_frames = (512, 2) if is_large(env_id) else (2048, 2)
    # The oracle's cost is the same for all, so `reward="power"` ranks them as the regret does, and sooner.
    settings: Values = {"reward": "power", "num_frames": num_frames}
    settings["action"] = getattr(first, "action", None)
    env: Any = gym.make(env_id, **settings) if plays_alone else gym.make_vec(env_id, episodes, **settings)

    def loss(values: Values) -> float:
        try:
            player, rewards = build(policy, scenario, values), []
        except InputError:  # the values do not fit one another
            return np.inf
        for seed in range(FIRST_SEED, FIRST_SEED + (episodes if plays_alone else 1)):
            observation, _ = env.reset(seed=seed)
            player.reset(env)
            for _ in range(num_frames):
                observation, reward, *_ = env.step(player(observation))
                rewards.append(reward)
        return -float(np.mean(rewards))

    return loss


def neighbours(values: Values, ladders: Ladders, names: tuple[str, ...]) -> Iterator[Values]:
    """`values` with each of `names` one step up or down."""

    def steps(name: str) -> list[Any]:
        ladder = ladders[name]
        at = ladder.index(values[name])
        return [ladder[index] for index in (at - 1, at + 1) if 0 <= index < len(ladder)]

    for chosen in itertools.product(*map(steps, names)):
        yield values | dict(zip(names, chosen, strict=True))


def tune(env_id: str, policy: str) -> str:
    began, start = time.process_time(), TUNED[policy][env_id]
    ladders = {name: ladder for name, ladder in ladders_for(load_scenario(env_id)).items() if name in start}
    play = loss_on(env_id, policy)
    remembered = cache(lambda items: play(dict(items)))

    def loss(values: Values) -> float:
        return remembered(tuple(values.items()))

    def climb(values: Values, at_once: int) -> Values:
        for names in itertools.combinations(ladders, at_once):
            values = min([values, *neighbours(values, ladders, names)], key=loss)
        return values

    best, before = start, None
    while best != before:
        before, best = best, climb(best, 1)
        if best == before and policy not in PLANNERS and not is_large(env_id):
            best = climb(best, 2)
    # 0 is a parameter's own limit. Any other end of a ladder may hide a better value.
    edges = [name for name, ladder in ladders.items() if best[name] in {ladder[0], ladder[-1]} - {0}]
    entries = ", ".join(f"{name} = {value:g}" for name, value in best.items())
    note = f"{remembered.cache_info().currsize} trials, {time.process_time() - began:.0f} CPU-s"
    return f"{env_id} = {{ {entries} }}  # {note}{''.join(f', widen {name}' for name in edges)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", action="append", choices=PRESETS)
    parser.add_argument("--policy", action="append", choices=TUNED)
    arguments = parser.parse_args()
    for policy in arguments.policy or TUNED:
        print(f"[{policy}]")
        for env_id in TUNED[policy]:
            is_fixed = policy in FIXED_ON_CHANNELS and load_scenario(env_id).sensing == "channels"
            if not is_fixed and env_id in (arguments.env or [env_id]):
                print(tune(env_id, policy), flush=True)


if __name__ == "__main__":
    main()
