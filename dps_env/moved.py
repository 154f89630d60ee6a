"""Released import paths, each of which leads to the module that now does its work."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "dps_env.envs.multi_agent": "dps_env.adapters.pettingzoo",
    "dps_env.envs.sb3": "dps_env.adapters.sb3",
    "dps_env.envs.wrappers": "dps_env.adapters.wrappers",
    "dps_env.errors": "dps_env.utils.errors",
    "dps_env.evaluation.records": "dps_env.results.records",  # pickled results name it
    "dps_env.evaluation.results": "dps_env.results.evaluation",
    "dps_env.evaluation.statistics": "dps_env.results.statistics",
    "dps_env.evaluation.sweep_results": "dps_env.results.sweep",
}


class _Forwarder(MetaPathFinder, Loader):
    """Both paths give one module object, and its library is imported only when somebody asks for it."""

    def __init__(self, moved: dict[str, str]) -> None:
        self._moved = moved

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        for old, new in self._moved.items():
            if f"{name}.".startswith(f"{old}."):
                return ModuleSpec(name, self, loader_state=new + name.removeprefix(old))
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)


def forward_moved_modules(moved: dict[str, str] = MOVED) -> None:
    """Lead each old path, and all the modules below it, to the new one."""
    sys.meta_path.insert(0, _Forwarder(moved))
