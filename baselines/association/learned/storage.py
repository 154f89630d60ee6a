"""The weights file: a .npz of plain float32 arrays, with a format version and a note on its training."""

from pathlib import Path
from typing import Any

import numpy as np

from baselines.association.learned.features import CHANNEL_FEATURES
from baselines.association.learned.network import Weights
from baselines.association.learned.versions import NETWORKS, features_of, size_of, version_of
from dps_env import InputError
from dps_env.scripting import StrPath, read_weights, write_weights

FORMAT = "dps-env weights"

# Users give this released path to --init.
_SHIPPED = Path(__file__).parents[2] / "learned" / "weights"


def shipped_weights(name: str) -> Path:
    return _SHIPPED / f"{name}.npz"


def save_weights(path: StrPath, weights: Weights, training: dict[str, Any]) -> None:
    write_weights(path, FORMAT, version_of(features_of(weights)), weights, training)


def load_weights(path: StrPath) -> Weights:
    version, arrays = read_weights(path, FORMAT, NETWORKS)
    if np.ndim(arrays.get("update.bias", 0)) != 2 or not arrays["update.bias"].size:
        raise InputError(f"{path}: the array 'update.bias' is missing, or its shape is not (layers, width).")
    found = NETWORKS[version].features_of(arrays)
    required = CHANNEL_FEATURES if version == 1 else ("scenario", "means" if "means" in found else "channels")
    shapes = NETWORKS[version].weight_shapes((*required, *found), *size_of(arrays))
    for name in sorted(arrays.keys() ^ shapes.keys()):
        raise InputError(f"{path}: the array {name!r} is {'unknown' if name in arrays else 'missing'}.")
    for name, array in arrays.items():
        if array.shape != shapes[name]:
            raise InputError(f"{path}: the array {name!r} has shape {array.shape}, not {shapes[name]}.")
    return {name: arrays[name] for name in shapes}
