"""A Gymnasium benchmark for base-station association, scored against an exact oracle.

Importing the package registers the environment ids. The names below load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dps_env.moved import forward_moved_modules
from dps_env.registration import register
from dps_env.scenario import Scenario
from dps_env.solver import ConvergenceWarning, Problem, Solution, solve
from dps_env.utils.errors import InputError
from dps_env.utils.threads import set_num_threads
from dps_env.version import __version__

if TYPE_CHECKING:
    from dps_env.envs.scorer import FIRST_TRAINING_SEED
    from dps_env.evaluation.evaluate import evaluate
    from dps_env.evaluation.sweep import sweep
    from dps_env.policies.finding import make_policy
    from dps_env.solver.pareto import pareto_frontier
    from dps_env.solver.repeated import Solver
    from dps_env.tasks.rate.rates import Rates
    from dps_env.tasks.sleep.losses import SleepLosses
    from dps_env.world.frames import GAIN_FLOOR_DB

__all__ = [
    "FIRST_TRAINING_SEED",
    "GAIN_FLOOR_DB",
    "ConvergenceWarning",
    "InputError",
    "Problem",
    "Rates",
    "Scenario",
    "SleepLosses",
    "Solution",
    "Solver",
    "__version__",
    "evaluate",
    "make_policy",
    "pareto_frontier",
    "set_num_threads",
    "solve",
    "sweep",
]

_LATE = {
    "FIRST_TRAINING_SEED": "envs.scorer",
    "GAIN_FLOOR_DB": "world.frames",
    "Rates": "tasks.rate.rates",
    "SleepLosses": "tasks.sleep.losses",
    "Solver": "solver.repeated",
    "evaluate": "evaluation.evaluate",
    "make_policy": "policies.finding",
    "pareto_frontier": "solver.pareto",
    "sweep": "evaluation.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module 'dps_env' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dps_env.{_LATE[name]}"), name)


forward_moved_modules()
register()
