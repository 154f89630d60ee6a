"""`dps compile`."""

import time
from functools import partial
from itertools import product
from typing import Any

import gymnasium as gym
import numpy as np

from dps_env.cli import options
from dps_env.cli.console import progress_bar
from dps_env.scenario import PRESETS, load_scenario
from dps_env.solver import Problem, solve
from dps_env.solver.dispatch import OBJECTIVES
from dps_env.tasks import TASKS

# The models that no id uses and that have kernels of their own.
_OTHER_MODELS: tuple[dict[str, Any], ...] = (
    {"mobility": "random_waypoint", "fading": "jakes"},
    {"mobility": "gauss_markov", "rician_factor": 1.0},
)
_ERRORS = (None, 0.01)


def compile_kernels(jobs: options.Jobs = None) -> None:
    """Compile every kernel ahead of time, for a container image or a cluster.

    The kernels are stored beside the package, or under NUMBA_CACHE_DIR if that variable is set.
    """
    from dps_env.jobs.running import run_tasks
    from dps_env.solver.compiled import UNROLLED_ANTENNAS, UNROLLED_SET_ANTENNAS
    from dps_env.utils.kernel_cache import writable_folder

    start = time.perf_counter()
    writable_folder(compile_kernels)
    # All other numbers of antennas share the kernels of one antenna.
    solvers = {
        f"{objective}-{antennas}-{errors}": partial(_solve, objective, antennas, errors)
        for objective, antennas, errors in product(OBJECTIVES, (*UNROLLED_ANTENNAS, 1), _ERRORS)
    }
    for errors in _ERRORS:
        solvers[f"powers-{errors}"] = partial(
            _solve, "sum_power", 1, errors, association=[0], directions="matched"
        )
    # One kernel for sets serves both of their objectives, with and without errors.
    for antennas in (*UNROLLED_SET_ANTENNAS, 1):
        solvers[f"sets-{antennas}"] = partial(_solve, "sum_power", antennas, None, serving_bs=2)
    environments: list[tuple[str, dict[str, Any]]] = [
        *product(PRESETS, [{}]),
        *product(["DPS-v0"], _OTHER_MODELS),
    ]
    with progress_bar("Solvers") as progress:
        run_tasks(solvers, jobs=-1 if jobs is None else jobs, progress=progress)
    with progress_bar("Environments") as progress:
        for finished, (env_id, settings) in enumerate(environments):
            progress(finished, len(environments))
            _play(env_id, settings)
    print(f"All kernels are ready, after {time.perf_counter() - start:.0f} s.")


def _solve(objective: Any, antennas: int, errors: float | None, **arguments: Any) -> dict[str, Any]:
    problem = Problem(np.ones((1, 2, antennas)), error_variance=errors)
    return {"cost_db": solve(problem, objective, **arguments).cost_db}


def _play(env_id: str, settings: dict[str, Any]) -> None:
    from dps_env.evaluation.evaluate import evaluate

    settings = settings | {"num_frames": 2}
    task = TASKS[load_scenario(env_id).task]
    for action, form in ((each, form) for each in task.row_forms for form in task.forms(each)):
        for make in (gym.make, partial(gym.make_vec, num_envs=2)):
            env = make(env_id, observation=form, action=action, **settings)
            env.reset(seed=0)
            env.step(env.action_space.sample())
            env.close()
    evaluate("random", env_id, episodes=2, jobs=1, **settings)
