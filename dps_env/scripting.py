"""What a training script needs around its learning loop. The scripts in examples/ show its use."""

import math
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.cli.console import friendly_errors, note, progress_bar
from dps_env.cli.options import DEFAULT_ENV, Env, ScenarioFile, Settings, scenario_keywords
from dps_env.jobs.store import TaskStore, scenario_digests
from dps_env.readers.arrays import open_arrays
from dps_env.scenario import Scenario
from dps_env.utils.digests import object_digest
from dps_env.utils.errors import InputError, MissingExtraError, import_extra
from dps_env.utils.output import StrPath, atomic_path, to_json, write_csv

__all__ = [
    "DEFAULT_ENV",
    "Env",
    "MissingExtraError",
    "RunFolder",
    "ScenarioFile",
    "Settings",
    "StrPath",
    "friendly_errors",
    "import_extra",
    "note",
    "progress_bar",
    "read_weights",
    "saved_figure",
    "scenario_keywords",
    "write_csv",
    "write_weights",
]

MAX_NUMBERS = 100_000_000

# What these options lead to must be the same for a run to resume, but not how they are spelt.
_PLACES = {"out", "init", "settings", "scenario_file"}


class RunFolder(TaskStore):
    """The checkpoints of a training run. `save(key, arrays)` writes one, and `load(key)` gives it or None.

    A folder that holds the checkpoints of another configuration is refused.

    Args:
        options: the script's options by name. Those that are None are not compared, and neither are `out`,
            `init`, `settings` and `scenario_file`.
        first_weights: the arrays that the run starts from.

    Attributes:
        configuration: all that identifies the run, as in the folder's run.json.
    """

    def __init__(
        self, folder: StrPath, options: Mapping[str, Any], scenario: Scenario, first_weights: Any = None
    ) -> None:
        given = sorted(name for name in options.keys() - _PLACES if options[name] is not None)
        self.configuration = {
            **{name: options[name] for name in given},
            "scenario": scenario.to_dict(),
            "digest_of_file": scenario_digests(scenario),
            "digest_of_first_weights": object_digest(first_weights),
        }
        super().__init__(folder, self.configuration)


def write_weights(
    path: StrPath, kind: str, version: int, weights: Mapping[str, Any], training: Any = None
) -> None:
    """Write arrays to a .npz file atomically, with their format's name and version, and a note as JSON."""
    with atomic_path(path) as draft, draft.open("wb") as file:
        np.savez(file, format=kind, format_version=version, training=to_json(training), **weights)


def read_weights(
    path: StrPath, kind: str, versions: Collection[int]
) -> tuple[int, dict[str, NDArray[np.float32]]]:
    """The version and the arrays of a file from `write_weights`. It refuses pickles, other formats and
    versions, numbers that are not finite, and more than 100 million numbers.
    """
    file = open_arrays(Path(path).expanduser())
    if not {"format", "format_version"} <= file.shapes.keys():
        raise InputError(f"{path} is not a weights.npz from a training script.")
    if sum(map(math.prod, file.shapes.values())) > MAX_NUMBERS:
        raise InputError(f"{path} holds more than {MAX_NUMBERS:,} numbers, the limit for weights.")
    arrays = {name: np.asarray(file.load(name)) for name in file.shapes if name != "training"}
    found, version = arrays.pop("format").tolist(), arrays.pop("format_version").tolist()
    if found != kind:
        raise InputError(f"{path} has the format {found!r}, but this policy reads {kind!r}.")
    if version not in list(versions):
        raise InputError(
            f"{path} has format version {version}, and this dps-env reads up to version {max(versions)}. "
            "For a newer version, upgrade dps-env."
        )
    for name, array in arrays.items():
        if array.dtype.kind != "f" or not (np.abs(array) <= np.finfo(np.float32).max).all():
            raise InputError(f"{path}: the array {name!r} must hold finite floats.")
    return version, {name: array.astype(np.float32) for name, array in arrays.items()}


def saved_figure(path: StrPath, size_in: tuple[float, float] = (6.4, 4.2)) -> AbstractContextManager[Any]:
    """An empty Matplotlib figure in the project's style, which is written atomically when the block ends."""
    from dps_env.plots import style  # Matplotlib is slow to import, and playing a policy does not need it

    return style.saved_figure(path, size_in)
