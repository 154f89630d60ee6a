"""Finding a policy by its name.

A policy is any callable from an observation to an action. It may also have:

    reset(env)    called before each episode, after `env.reset`
    observation   the form that it wants, such as "dict", "flat" or "ranked"; else the scenario's
    observe       the observation keys that it wants, or "all"; else the scenario's
    action        the value of that setting under which it acts, if it has a form of its own
    batched       True if it plays several episodes at once: `reset` then gets a vector environment, and
                  observations and actions have a leading axis of episodes
    privileged    True if it reads frames from the environment, which no real policy could
    variant       a word that tables print beside its name
    revision      1 unless given; a resumed run plays this policy's episodes again when it has changed
"""

import ast
import inspect
import traceback
from collections.abc import Callable
from pathlib import Path
from sysconfig import get_paths
from typing import Any

from dps_env.policies.registry import is_built_in, load_registered, tasks_of_name
from dps_env.utils.assignments import parse_assignments
from dps_env.utils.errors import InputError, MissingExtraError, unknown_name
from dps_env.utils.plugins import is_plugin, load_plugin

Policy = Callable[[Any], Any]


def make_policy(name: str, /, **parameters: Any) -> Policy:
    """Build a policy.

    Args:
        name: a registered name such as "hysteresis"; "module:attr" or "file.py:attr", which names a
            function, a class or an instance; or a Stable-Baselines3 ".zip". Any of them may end in
            parameters, as in "hysteresis(margin_db=3)".
        parameters: keywords for the class or the function. They override those in the name.

    Several tasks may have a policy of one name, such as "oracle". The result then follows the task of the
    environment that its `reset(env)` gets.
    """
    source, written = split_parameters(name)
    if len(tasks_of_name(source)) > 1:
        return AnyTaskPolicy(source, written | parameters)
    return make_task_policy(source, None, written | parameters)


def make_task_policy(source: str, task: str | None, parameters: dict[str, Any]) -> Policy:
    """The policy that `source` names for a task. `source` holds no parameters."""
    if source.lower().endswith(".zip"):
        from dps_env.policies.sb3 import load_sb3_policy

        _check_parameters(source, load_sb3_policy, parameters)
        return load_sb3_policy(Path(source), **parameters)
    target = _find(source, task)
    if not callable(target):
        raise InputError(f"Policy {source!r} is of type {type(target).__name__}, which cannot be called.")
    _check_parameters(source, target, parameters)
    return build_policy(source, target, parameters)


def build_policy(name: str, target: Any, parameters: dict[str, Any]) -> Policy:
    """An instance of a class, or any other callable with its parameters bound."""
    if not isinstance(target, type):
        return _Bound(target, parameters) if parameters else target
    try:
        policy = target(**parameters)
    except MissingExtraError:
        raise
    except Exception as error:
        raise InputError(f"Cannot build policy {name!r}: {explain_failure(error)}") from error
    if not callable(policy):
        raise InputError(f"Policy {name!r} needs a method __call__(self, observation).")
    return policy


def is_batched(policy: Any) -> bool:
    """Whether it declares `batched`. A user's subclass that replaces a method must declare it anew."""
    if isinstance(policy, _Bound):
        return is_batched(policy._policy)
    if is_built_in(policy):
        return getattr(policy, "batched", False) is True
    for owner in (policy, *type(policy).__mro__):
        if declared := getattr(owner, "__dict__", {}).keys() & {"batched", "reset", "__call__"}:
            return "batched" in declared and policy.batched is True
    return False


def split_parameters(name: str) -> tuple[str, dict[str, Any]]:
    """Split "source(key=value, ...)" into the source and the parameters."""
    if not isinstance(name, str):
        raise InputError(f"A policy's name must be text; got {name!r}.")
    name = name.strip()
    if not name.endswith(")"):
        return name, {}
    # A path may hold brackets too, so the parameters start at the first one that opens a whole call.
    for start in (index for index, letter in enumerate(name) if letter == "("):
        try:
            call = ast.parse(f"f{name[start:]}", mode="eval").body
        except (SyntaxError, ValueError):
            continue
        is_plain = isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.args
        if isinstance(call, ast.Call) and is_plain and all(keyword.arg for keyword in call.keywords):
            return name[:start].rstrip(), parse_assignments(map(ast.unparse, call.keywords), name)
    raise InputError(f"Cannot read the parameters of policy {name!r}. Write name(key=value, key=value).")


def explain_failure(error: BaseException) -> str:
    """An error from a policy's code, with the innermost file and line that is not a library's."""
    if isinstance(error, InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)[1:]
    libraries = (*(get_paths()[key] for key in ("stdlib", "purelib", "platlib")), "<frozen")
    outside = [frame for frame in frames if Path(__file__).parents[1] not in Path(frame.filename).parents]
    own = [frame for frame in outside if not frame.filename.startswith(libraries)]
    own = [frame for frame in own if not frame.filename.endswith((".pyx", ".pxd"))]
    own = [frame for frame in own if "site-packages" not in Path(frame.filename).parts]
    place = "".join(f"{frame.filename}, line {frame.lineno}: " for frame in own[-1:] or outside[:1])
    return f"{place}{type(error).__name__}: {error}"


def _find(source: str, task: str | None) -> Any:
    if is_plugin(source):
        return load_plugin(source, "policy")
    if source.endswith(".py"):
        raise InputError(f"Name the policy inside the file too, as in '{source}:my_policy'.")
    return load_registered(source, task)


def _check_parameters(source: str, target: Any, parameters: dict[str, Any]) -> None:
    try:
        accepted = list(inspect.signature(target).parameters.values())
    except (TypeError, ValueError):
        return
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted):
        return
    known = [parameter.name for parameter in (accepted if isinstance(target, type) else accepted[1:])]
    for key in parameters:
        if not known:
            raise InputError(f"Policy {source!r} takes no parameters; got {key!r}.")
        if key not in known:
            raise unknown_name(f"parameter of {source}", key, known)


class AnyTaskPolicy:
    """Stands for the policy of this name in the task last seen, which at first is the first that it fits."""

    def __init__(self, source: str, parameters: dict[str, Any]) -> None:
        self._source, self._parameters = source, parameters
        self._task: str | None = None
        errors = []
        for task in tasks_of_name(source):
            try:
                self.current = self.for_task(task)
                self._task = task
                return
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def for_task(self, task: str) -> Policy:
        return self.current if task == self._task else make_task_policy(self._source, task, self._parameters)

    def reset(self, env: Any) -> None:
        task = env.unwrapped.scenario.task
        self.current, self._task = self.for_task(task), task
        if hasattr(self.current, "reset"):
            self.current.reset(env)

    def __call__(self, observation: Any) -> Any:
        return self.current(observation)

    def __getattr__(self, name: str) -> Any:
        if name == "current" or name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.current, name)


class _Bound:
    """A callable with keywords filled in. Unlike `functools.partial`, it keeps `reset` and the labels."""

    def __init__(self, policy: Callable[..., Any], parameters: dict[str, Any]) -> None:
        self._policy, self._parameters = policy, parameters

    def __call__(self, observation: Any) -> Any:
        return self._policy(observation, **self._parameters)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._policy, name)
