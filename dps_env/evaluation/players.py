"""The policies of a run, in a form that travels to workers and starts each episode afresh."""

import copy
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gymnasium as gym

from dps_env.evaluation.env_setup import EnvSetup
from dps_env.policies.finding import (
    AnyTaskPolicy,
    Policy,
    build_policy,
    explain_failure,
    is_batched,
    make_task_policy,
    split_parameters,
)
from dps_env.policies.registry import is_built_in, require_task, tasks_of_name
from dps_env.policies.sb3 import Sb3Policy
from dps_env.results.metrics import task_metrics
from dps_env.settings.agent import DEFAULT_TASK
from dps_env.utils.digests import file_digest, named_files, object_digest, setting_digests
from dps_env.utils.errors import InputError, unknown_name
from dps_env.utils.plugins import anchor_plugin, load_plugin

_LOADING = threading.Lock()
_LOADED_DIGESTS: dict[str, str] = {}


@dataclass(frozen=True)
class Code:
    """The user's own object, or else a name with its parameters and with its path made absolute.

    `digest` is that of the `file.py` behind a name when the run began.
    """

    source: Any
    parameters: dict[str, Any]
    digest: str | None = None

    @classmethod
    def of(cls, given: Any) -> "Code":
        if not isinstance(given, str | Path):
            return cls(given, {})
        source, parameters = split_parameters(str(given))
        if source.lower().endswith(".zip"):
            return cls(str(Path(source).expanduser().absolute()), parameters)
        source = anchor_plugin(source, Path.cwd())
        path = source.rpartition(":")[0]
        return cls(
            source, parameters, file_digest(path) if path.endswith(".py") and Path(path).is_file() else None
        )

    @property
    def name(self) -> str | None:
        return self.source if isinstance(self.source, str) else None

    def refresh(self) -> None:
        """Workers and notebooks outlive a run, and must not play a file as it was before an edit."""
        if self.digest is None:
            return
        path = self.source.rpartition(":")[0]
        with _LOADING:
            if _LOADED_DIGESTS.get(path) == self.digest:
                return
            if not Path(path).is_file() or file_digest(path) != self.digest:
                raise InputError(f"{path} changed during the run, or a worker has another file there.")
            if path in _LOADED_DIGESTS:
                for name, module in list(sys.modules.items()):
                    if name.startswith("_dps_plugin_") and module.__file__ == str(Path(path).resolve()):
                        del sys.modules[name]
            _LOADED_DIGESTS[path] = self.digest

    def identity(self) -> list[Any]:
        """Its object or its name, its parameters, and the contents of the files that they name."""
        named = self.source if self.name is None else Path(self.name).name
        return [named, self.parameters, setting_digests(self.parameters | {"": self.source})]


@dataclass(frozen=True)
class Player:
    """A policy under its name in the results.

    Attributes:
        optional: whether it is left out, with a note, if it refuses the scenario.
        wrappers: the user's, from the innermost on.
        batched: whether it plays several episodes at once.
    """

    name: str
    code: Code
    optional: bool = False
    task: str = DEFAULT_TASK
    wrappers: tuple[Code, ...] = ()
    batched: bool = False

    @property
    def is_stock(self) -> bool:
        """Whether it is a built-in policy as it comes, with nothing of the user's in it."""
        code = self.code
        return bool(code.name) and not (code.parameters or self.wrappers) and is_built_in(self.build())

    def build(self) -> Policy:
        """A policy that has played no episode."""
        code = self.code
        code.refresh()
        if code.name is not None:
            policy = make_task_policy(code.name, self.task, code.parameters)
        else:
            policy = build_policy(self.name, code.source, {})
        if isinstance(code.source, type):
            return policy
        try:
            return copy.deepcopy(policy)
        except Exception as error:
            if not hasattr(policy, "reset"):
                message = f"Policy {self.name!r} has no reset and cannot be copied ({error})"
                warnings.warn(f"{message}, so any state in it carries over between episodes.", stacklevel=1)
            return policy

    def wrap(self, env: gym.Env) -> gym.Env:
        for code in self.wrappers:
            wrapper = _load_wrapper(code)
            try:
                wrapped = wrapper(env, **code.parameters)
            except Exception as error:
                raise InputError(f"A wrapper failed: {explain_failure(error)}") from error
            if not isinstance(wrapped, gym.Env):
                raise InputError(f"A wrapper must return an environment; got {type(wrapped).__name__}.")
            env = wrapped
        return env

    def files(self) -> list[str]:
        """Those that a worker needs too."""
        codes = self.code, *self.wrappers
        return [path for code in codes for path in named_files([code.source, *code.parameters.values()])]

    def revision(self) -> str:
        return str(getattr(self.build(), "revision", 1))

    def digest(self) -> str:
        """Another digest shows a change. An equal one proves nothing, for code can read what it likes."""
        return object_digest([code.identity() for code in (self.code, *self.wrappers)])


def _load_wrapper(code: Code) -> Any:
    code.refresh()
    wrapper = code.source if code.name is None else load_plugin(code.name, "wrapper")
    if not callable(wrapper):
        raise InputError(f"A wrapper must be a name or a callable; got {type(wrapper).__name__}.")
    return wrapper


def make_players(
    policies: Any, setup: EnvSetup, wrappers: Any = None, references: bool = False
) -> list[Player]:
    """Players from what `evaluate` takes. Each is built once here, so that a mistake shows at once."""
    task, described = setup.scenario.task, task_metrics(setup.scenario)
    if policies is None:
        policies = {name: optional(name) for name in described.policies}
    if not isinstance(policies, Mapping):
        policies = _named(_listed(policies))
    if not policies:
        raise InputError("policies is empty. Give at least one, or None for the built-in ones.")
    players = [_player(str(name), policy, task) for name, policy in policies.items()]
    for name in described.references if references else ():
        if name not in built_in_names(players):
            players.append(_player(f"{name} (built-in)" if name in policies else name, optional(name), task))

    built = {player.name: player.build() for player in players}
    wrappers = _wrappers_by_name(wrappers, built)
    for index, player in enumerate(players):
        policy = built[player.name]
        require_task(player.name, policy, task)
        own = (*player.wrappers, *map(Code.of, _listed(wrappers.get(player.name, []))))
        for code in own:
            _load_wrapper(code)
        is_wrapped = own or (setup.has_wrappers and not is_built_in(policy))
        players[index] = replace(player, wrappers=own, batched=is_batched(policy) and not is_wrapped)
    return players


def optional(name: str) -> Player:
    """A registered policy that is left out, with a note, if it refuses the scenario."""
    return Player(name, Code(name, {}), optional=True)


def built_in_names(players: Iterable[Player]) -> dict[str, str]:
    """For each registered policy that plays as it comes, its name in the results."""
    plain = [player for player in players if not (player.code.parameters or player.wrappers)]
    return {
        player.code.name: player.name
        for player in reversed(plain)
        if player.code.name and tasks_of_name(player.code.name)
    }


def _listed(things: Any) -> list[Any]:
    several = isinstance(things, Iterable) and not isinstance(things, str) and not callable(things)
    return list(things) if several else [things]


def _named(policies: list[Any]) -> dict[str, Any]:
    """Each policy under a name of its own: a repeated one is numbered."""
    counts: Counter[str] = Counter()
    named = {}
    for policy in policies:
        shown = policy.current if isinstance(policy, AnyTaskPolicy) else policy
        is_text = isinstance(policy, str | Path)
        name = str(policy) if is_text else getattr(shown, "__name__", type(shown).__name__)
        counts[name] += 1
        named[name if counts[name] == 1 else f"{name} #{counts[name]}"] = policy
    return named


def _player(name: str, policy: Any, task: str) -> Player:
    if isinstance(policy, Player):
        return replace(policy, name=name, task=task)
    if isinstance(policy, AnyTaskPolicy):
        policy = policy.for_task(task)
    elif hasattr(getattr(policy, "policy", policy), "set_training_mode"):
        policy = Sb3Policy.of_model(policy)
    elif not (callable(policy) or isinstance(policy, str | Path)):
        raise InputError(f"Policy {name!r} must be a name or a callable; got {type(policy).__name__}.")
    code = Code.of(policy)
    is_model = code.name is not None and code.name.lower().endswith(".zip")
    wrappers = _listed(code.parameters.pop("wrappers", [])) if is_model else []
    return Player(name, code, task=task, wrappers=tuple(map(Code.of, wrappers)))


def _wrappers_by_name(wrappers: Any, policies: Mapping[str, Policy]) -> Mapping[str, Any]:
    if isinstance(wrappers, Mapping):
        for name in wrappers.keys() - policies.keys():
            raise unknown_name("policy in wrappers", name, policies)
        return wrappers
    if wrappers is None or not (wrappers := _listed(wrappers)):
        return {}
    if not (names := [name for name, policy in policies.items() if not is_built_in(policy)]):
        raise InputError("Wrappers apply to policies of your own, and this run has only built-in ones.")
    return dict.fromkeys(names, wrappers)
