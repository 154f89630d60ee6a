"""Frames to solve, and the arithmetic that Newton's method needs for them."""

from typing import Any

import numpy as np

from dps_env import Problem
from dps_env.scenario import load_scenario
from dps_env.solver.kernels.newton import PLAIN_STEPS
from dps_env.world import World


def first_frames(count: int, preset: str = "DPS-v0", **settings: Any) -> Problem:
    """The first frame of each of `count` episodes, since the frames of one episode are alike."""
    world = World(load_scenario(preset, **settings))
    blocks = [world.episode(seed).next_frames(1) for seed in range(count)]
    channel = np.concatenate([block.channel for block in blocks])
    candidates = np.concatenate([block.candidates for block in blocks])
    return Problem(channel, world.sinr_target_db, world.noise_w, world.max_power_w, world.weights, candidates)


def choice_multiply_adds(users: int, stations: int, antennas: int) -> float:
    """Real multiply-adds to sum and factor the covariances and choose the BSs, once and without padding."""
    covariances = users * stations * antennas**2 * (1 if antennas == 4 else 2)
    return covariances + stations * 2 * antennas**3 / 3 + users * stations * antennas * (2 * antennas + 1)


def step_multiply_adds(users: int, antennas: int) -> float:
    """The same for the rest of a round: the filters, their coupling and one linear solve."""
    return 4 * users * antennas**2 + users**2 * (4 * antennas + 3) + users**3 / 3


def solve_multiply_adds(problem: Problem, rounds: float) -> float:
    """On the low side: it leaves out the last round's choice, the bounds and Noda's extra solves."""
    users, stations, antennas = problem.channel.shape[-3:]
    choice, step = choice_multiply_adds(users, stations, antennas), step_multiply_adds(users, antennas)
    return (PLAIN_STEPS + rounds - 1) * choice + rounds * step
