"""`sweep`: the same policies and episodes at several values of one setting."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from dps_env.evaluation.env_setup import set_up_env
from dps_env.evaluation.evaluate import MAX_EPISODES, episode_seeds, result_of
from dps_env.evaluation.players import make_players
from dps_env.evaluation.schedule import Run, play_runs
from dps_env.jobs.running import Progress, require_placement
from dps_env.jobs.store import TaskStore, file_name
from dps_env.results.metrics import task_metrics
from dps_env.results.sweep import Sweep
from dps_env.scenario import Scenario
from dps_env.utils.assignments import parse_assignments
from dps_env.utils.errors import InputError, unknown_name
from dps_env.utils.output import StrPath, plain

MAX_VALUES = 1000


def sweep(
    policies: Any = None,
    env: str = "DPS-v0",
    episodes: int = 20,
    seed: int = 0,
    *,
    vary: str | Mapping[str, Any],
    metric: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: StrPath | None = None,
    progress: Progress | None = None,
    wrappers: Any = None,
    references: bool = True,
    **overrides: Any,
) -> Sweep:
    """Play every policy at each value of one setting, on the same seeds.

    Args:
        vary: one setting with its values, as in `{"num_users": [6, 10, 14]}`; or text, as in
            "num_users=6,10,14" and "num_users=6:14:4", where start:stop:step includes the stop.
        metric: what the table and the figure show. By default it is the task's loss.
        out: a folder for the results. Finished episodes stay there, and the same call resumes the sweep.

    The other arguments are those of `evaluate`.

    >>> result = sweep(["channel", "oracle"], episodes=2, vary={"num_users": [4, 8]}, num_frames=5)
    >>> result[8].mean("oracle").mean
    0.0
    """
    key, values = _varied(vary)
    if key in overrides:
        raise InputError(f"{key} is both varied and set. Give it only once.")
    seeds = episode_seeds(episodes, seed)
    if len(values) * len(seeds) > MAX_EPISODES:
        raise InputError(f"A sweep plays at most {MAX_EPISODES:,} episodes over all its values.")
    require_placement(jobs, scheduler)
    setups = [set_up_env(env, overrides | {key: value}) for value in values]
    if len({getattr(setup.scenario, key) for setup in setups}) < len(values):
        raise InputError(f"vary repeats a value of {key}.")
    tasks = [task_metrics(setup.scenario) for setup in setups]
    metric = metric or (tasks[0].headline if len({task.headline for task in tasks}) == 1 else tasks[0].loss)
    for task in tasks:
        if metric not in task.metrics:
            raise unknown_name("metric", metric, task.metrics)
    # An iterator would be spent after the first value.
    is_iterator = isinstance(policies, Iterable) and iter(policies) is policies
    policies = list(policies) if is_iterator else policies
    fields = [make_players(policies, setup, wrappers, references) for setup in setups]

    if out is not None:
        claim = TaskStore(out, {"kind": "dps-env sweep 1", "env": setups[0].name, "vary": key})
        claim.save("started", {})
    runs = []
    for setup, players in zip(setups, fields, strict=True):
        name = file_name(f"{key} {setup.scenario.to_dict()[key]}")
        runs.append(Run(setup, players, seeds, False, None if out is None else Path(out, "values", name)))
    play_runs(runs, jobs, scheduler, progress)
    result = Sweep(key, tuple(plain(values)), tuple(map(result_of, runs)), metric)
    if out is not None:
        result.save(out)
    return result


def _varied(vary: Any) -> tuple[str, list[Any]]:
    if isinstance(vary, str):
        key, equals, text = vary.partition("=")
        vary = {key.strip(): text} if equals else {}
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError(
            "vary takes one setting with its values, such as num_users=6,10,14 or num_users=6:14:4."
        )
    ((key, given),) = vary.items()
    if key not in Scenario.model_fields:
        raise unknown_name("setting", key, Scenario.model_fields)
    if key == "task":
        raise InputError("task cannot be varied, because each task has its own policies and metrics.")
    values = _read_values(key, given) if isinstance(given, str) else given
    if not hasattr(values, "__len__") or not 1 <= len(values) <= MAX_VALUES:
        raise InputError(f"vary needs a list of 1 to {MAX_VALUES:,} values of {key}.")
    return key, list(values)


def _read_values(key: str, text: str) -> list[Any]:
    with suppress(InvalidOperation):
        if ":" in text:
            return _number_range(key, [Decimal(part) for part in text.split(":")])
    found = parse_assignments([f"{key}={text}"], "vary")[key]
    if isinstance(found, str):
        return [
            parse_assignments([f"{key}={word}"], "vary")[key] for word in found.split(",") if word.strip()
        ]
    return found if isinstance(found, list) else [found]


def _number_range(key: str, parts: list[Decimal]) -> list[Any]:
    """In decimal arithmetic, so that 0:0.3:0.1 ends on 0.3 exactly."""
    if len(parts) != 3 or not all(map(math.isfinite, parts)) or float(parts[2]) == 0:
        raise InputError(f"A range of {key} is start:stop:step, with finite numbers and a step other than 0.")
    start, stop, step = parts
    if not 0 <= (steps := (stop - start) / step) < MAX_VALUES:
        raise InputError(f"The range {start}:{stop}:{step} of {key} must hold 1 to {MAX_VALUES:,} values.")
    kind = int if start == int(start) and step == int(step) else float
    return [kind(start + index * step) for index in range(int(steps) + 1)]
