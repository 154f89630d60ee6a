"""The tasks that speed.py times. Each checkout loads this file in a process of its own.

A task is set up once, and then returns the seconds per item at each call. They are CPU seconds on one core.
"""

import time
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits
from work import first_frames, solve_multiply_adds

from dps_env import Problem, evaluate, make_policy, set_num_threads, solve
from dps_env.envs.blocks import block_length
from dps_env.scenario import load_scenario
from dps_env.solver.fixed_point import iterate_uplink
from dps_env.solver.scaled_frame import ScaledFrame
from dps_env.world import World

Timer = Callable[[], float]


def timer(task: Callable[[], Any], items: float = 1, threads: int = 1) -> Timer:
    clock = time.process_time if threads == 1 else time.perf_counter

    def seconds_per_item() -> float:
        set_num_threads(threads)
        start = clock()
        task()
        return (clock() - start) / items

    return seconds_per_item


def steps(env_id: str, count: int, **settings: Any) -> Timer:
    """Random actions, drawn beforehand, with every reset counted. `count` covers whole episodes."""
    env = gym.make(env_id, **settings)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(count)]
    env.reset(seed=0)

    def play() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return timer(play, count)


def vector_steps(num_envs: int) -> Timer:
    """One episode of every sub-environment, and the step that resets them, which is timed but not counted."""
    envs = gym.make_vec("DPS-v0", num_envs)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(201)]
    envs.reset(seed=0)
    return timer(lambda: [envs.step(action) for action in actions], 200 * num_envs, threads=2)


def training_frames(env_id: str, num_envs: int, num_frames: int, episodes: int, **settings: Any) -> Timer:
    """Short episodes with a slot for each user, per frame of one sub-environment."""
    from dps_env.adapters.sb3 import DPSUserVecEnv  # the name that every version has

    envs = DPSUserVecEnv(env_id, num_envs, num_frames=num_frames, **settings)
    actions = np.random.default_rng(0).integers(3, size=(episodes * num_frames, envs.num_envs))
    envs.seed(2_000_000)
    envs.reset()
    return timer(lambda: [envs.step(action)[1] for action in actions], len(actions) * num_envs)


def ppo_run(env_id: str, rollouts: int, of_environment: bool) -> Timer:
    """The README's training: all its time, or the part of it that the environment takes."""
    import torch
    from stable_baselines3 import PPO

    from dps_env.adapters.sb3 import DPSUserVecEnv

    torch.set_num_threads(1)
    envs, spent = DPSUserVecEnv(env_id, 32, num_frames=8), [0.0]
    model = PPO("MlpPolicy", envs, 1e-3, n_steps=32, batch_size=1024, n_epochs=4, gamma=0, seed=2_000_000)
    plain_step = envs.step_wait

    def timed_step() -> Any:
        start, result = time.process_time(), plain_step()
        spent[0] += time.process_time() - start
        return result

    def of_steps() -> float:
        spent[0] = 0.0
        learn()
        return spent[0]

    envs.step_wait = timed_step  # type: ignore[method-assign]
    learn = timer(lambda: model.learn(rollouts * 32 * envs.num_envs, reset_num_timesteps=False))
    return of_steps if of_environment else learn


def world_frames(env_id: str, **settings: Any) -> Timer:
    """The frames of an episode alone, in the blocks in which the environment asks for them."""
    scenario = load_scenario(env_id, **settings)
    world, length, total = World(scenario), block_length(scenario, 1), scenario.num_frames + 1

    def play() -> None:
        episode = world.episode(0)
        for made in range(0, total, length):
            episode.next_frames(min(length, total - made))

    return timer(play, scenario.num_frames)


def evaluated_frames(policy: str, env_id: str, episodes: int) -> Timer:
    frames = episodes * load_scenario(env_id).num_frames
    return timer(partial(evaluate, policy, env_id, episodes, jobs=1), frames)


def planned_frames(env_id: str, episodes: int) -> Timer:
    """`hindsight` makes the frames and finds its plan in `reset`."""
    envs, policy = [gym.make(env_id, reward="power") for _ in range(episodes)], make_policy("hindsight")
    for seed, env in enumerate(envs):
        env.reset(seed=seed)
    return timer(lambda: [policy.reset(env) for env in envs], episodes * load_scenario(env_id).num_frames)


@cache
def frames(large: bool) -> Problem:
    return first_frames(5, num_bs=57, num_users=300, num_antennas=8) if large else first_frames(1000)


def solves(large: bool, per_multiply_add: bool = False) -> Timer:
    batch = frames(large)
    work = solve_multiply_adds(batch, solve(batch).details["iterations"].mean()) if per_multiply_add else 1
    return timer(lambda: [solve(batch) for _ in range(3)], 3 * len(batch.channel) * work)


def algorithm_1() -> Timer:
    """Of 101 feasible frames, the one that takes the median number of rounds."""
    batch = frames(False)
    feasible = [ScaledFrame(batch.frame(n), "sum_power") for n in np.flatnonzero(solve(batch).feasible)[:101]]
    median = sorted(feasible, key=lambda frame: len(iterate_uplink(frame).residuals))[50]
    return timer(lambda: [iterate_uplink(median, 1e-8) for _ in range(3)], 3)


def clarabel() -> Timer:
    """Clarabel's own time, without CVXPY's, on another feasible frame at each call."""
    batch = frames(False)
    indices = iter(np.flatnonzero(solve(batch).feasible))
    return lambda: solve(batch.frame(next(indices)), method="dual_sdp").details["solver_time_s"]


def peak() -> Timer:
    from peak import MULTIPLY_ADDS, multiply_add_chains

    return timer(multiply_add_chains, MULTIPLY_ADDS)


TASKS: dict[str, Callable[[], Timer]] = {
    "CartPole": partial(steps, "CartPole-v1", 5000),
    "step": partial(steps, "DPS-v0", 2000),
    "vector step": partial(vector_steps, 256),
    "Margin step": partial(steps, "DPS-Margin-v0", 1000),
    "Urban step": partial(steps, "DPS-Urban-v0", 200),
    "City step": partial(steps, "DPS-City-v0", 200),
    "City world": partial(world_frames, "DPS-City-v0"),
    "Sleep step": partial(steps, "DPS-Sleep-v0", 720),
    "Sleep step, power": partial(steps, "DPS-Sleep-v0", 720, reward="power"),
    "Sleep hindsight": partial(planned_frames, "DPS-Sleep-v0", 3),
    "Rate step": partial(steps, "DPS-Rate-v0", 200),
    "Rate hindsight": partial(planned_frames, "DPS-Rate-v0", 6),
    "CellFree step": partial(steps, "DPS-CellFree-v0", 400),
    "training": partial(training_frames, "DPS-v0", 32, 8, 10),
    "Rate training": partial(training_frames, "DPS-Rate-v0", 4, 40, 2, reward="power", num_choices=4),
    "PPO": partial(ppo_run, "DPS-v0", 2, False),
    "PPO steps": partial(ppo_run, "DPS-v0", 2, True),
    "City PPO": partial(ppo_run, "DPS-City-v0", 1, False),
    "City PPO steps": partial(ppo_run, "DPS-City-v0", 1, True),
    "learned": partial(evaluated_frames, "learned", "DPS-v0", 20),
    "step, 15 users": partial(steps, "DPS-v0", 1000, num_users=15),
    "mobile-env": partial(steps, "mobile_env:mobile-medium-central-v0", 100),
    "oracle": partial(solves, large=False),
    "large frame": partial(solves, large=True),
    "multiply-add": partial(solves, large=False, per_multiply_add=True),
    "multiply-add, large": partial(solves, large=True, per_multiply_add=True),
    "Algorithm 1": algorithm_1,
    "Clarabel": clarabel,
    "peak": peak,
}


@cache
def warmed_up(name: str) -> Timer:
    task = TASKS[name]()
    task()
    return task


def seconds_for(name: str) -> float:
    """NaN if the task needs an id or a package that this checkout does not have."""
    needs = getattr(TASKS[name], "args", ())
    if any(str(need).startswith("DPS-") and need not in gym.registry for need in needs):
        return np.nan
    if name == "mobile-env" and not find_spec("mobile_env"):
        return np.nan
    with threadpool_limits(1):
        return warmed_up(name)()
