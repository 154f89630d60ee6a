"""The policies that installed packages register for each task, as entry points."""

import functools
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from dps_env.settings.agent import DEFAULT_TASK
from dps_env.utils.errors import InputError, unknown_name
from dps_env.utils.plugins import load_plugin

# This group is the default task's. Another task's group is "dps_env.policies.<task>".
ENTRY_POINT_GROUP = "dps_env.policies"


@functools.cache
def _registry() -> dict[str, dict[str, EntryPoint]]:
    points = entry_points()
    groups = {DEFAULT_TASK: ENTRY_POINT_GROUP} | {
        group.rpartition(".")[2]: group
        for group in sorted(points.groups)
        if group.startswith(f"{ENTRY_POINT_GROUP}.")
    }
    return {task: {point.name: point for point in points.select(group=groups[task])} for task in groups}


def registered_policies(task: str = DEFAULT_TASK) -> dict[str, EntryPoint]:
    """The task's policies, by name."""
    return _registry().get(task, {})


def tasks_of_name(name: str) -> list[str]:
    """The tasks that have a policy of this name."""
    return [task for task, points in _registry().items() if name in points]


def load_registered(name: str, task: str | None = None) -> Any:
    """The class or the function that is registered as `name`, for `task` or else for any."""
    tasks = tasks_of_name(name)
    if not tasks:
        known = {known for each, points in _registry().items() if task in (each, None) for known in points}
        raise unknown_name("policy", name, known)
    if task is not None and task not in tasks:
        raise _other_task(name, tasks[0], task)
    point = registered_policies(task or tasks[0])[name]
    return load_plugin(f"{point.module}:{point.attr}", "policy")


def require_task(name: str, policy: Any, task: str) -> None:
    """Refuse a policy whose class is registered for other tasks only."""
    if (points := _registrations(policy)) and task not in points:
        raise _other_task(name, next(iter(points)), task)


def is_built_in(policy: Any) -> bool:
    """Whether dps-env itself registers the policy's class."""
    return any(point.dist and point.dist.name == "dps-env" for point in _registrations(policy).values())


def _registrations(policy: Any) -> dict[str, EntryPoint]:
    kind = policy if isinstance(policy, type) else type(policy)
    return {
        task: point
        for task, points in _registry().items()
        for point in points.values()
        if point.attr == kind.__qualname__ and f"{kind.__module__}.".startswith(f"{point.module}.")
    }


def _other_task(name: str, own: str, task: str) -> InputError:
    return InputError(
        f"Policy {name!r} is for the {own} task, and this environment has the {task} task. "
        f"Choose from: {', '.join(sorted(registered_policies(task)))}."
    )
