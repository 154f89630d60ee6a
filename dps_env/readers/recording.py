"""Recordings: files of channels that also hold their scenario and all that an agent saw."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from dps_env.readers.arrays import ArrayFile, Stored
from dps_env.utils.errors import InputError

FORMAT_VERSION = 1
VERSION_NAME = "dps_recording_version"


@dataclass(frozen=True)
class Recording:
    """What a recording holds beside its channels and positions.

    Each array has one frame more than the episode, for the last observation.
    """

    env: str
    seed: int
    scenario: dict[str, Any]
    mean_gain: Stored  # (frame, user, BS)
    speed_mps: Stored  # (frame, user)
    seen_channel: Stored | None  # with a csi_delay
    bs_names: tuple[str, ...]
    power_ratio: np.ndarray
    area_m: np.ndarray | None  # with positions, as are the cells
    cells_m: tuple[np.ndarray, ...]
    boresight_deg: np.ndarray | None  # with sectors
    period_m: np.ndarray | None  # with wrap-around
    time_of_day: Stored | None  # (frame,), with traffic
    distance_m: Stored | None  # (frame, user, BS), with traffic and no positions: infinite for an absent user


def is_recording(file: ArrayFile) -> bool:
    """Whether the file is a recording. One of a later version is refused."""
    if VERSION_NAME not in file.shapes:
        return False
    version = np.asarray(file.load(VERSION_NAME))
    if version.shape or version.dtype.kind not in "iu" or version < 1:
        raise InputError(f"{file.path}: {VERSION_NAME} must be a whole number from 1.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file.path} is a recording of version {version}, newer than this dps-env reads "
            f"({FORMAT_VERSION}). Upgrade dps-env."
        )
    return True


def read_recording(file: ArrayFile, shape: tuple[int, ...]) -> Recording:
    """The rest of a recording whose channels have this shape."""

    def load(name: str, wanted: tuple[int, ...], kind: str) -> Any:
        stored = file.load(name) if file.shapes.get(name) == wanted else None
        if stored is None or np.asarray(stored).dtype.kind != kind:
            raise InputError(f"{file.path} is not a whole recording: {name} is missing or does not fit.")
        return stored

    text = str(np.asarray(load("description", (), "U")))
    try:
        about = json.loads(text)
        scenario, layout = dict(about["scenario"]), about["layout"]
        env, delayed = str(about["env"]), scenario["csi_delay"] > 0
        seed = abs(int(about["seed"]))
        names = tuple(map(str, layout["names"]))
        power_ratio = np.array(layout["power_ratio"], float).reshape(shape[2])
        area_m = None if layout["area_m"] is None else np.array(layout["area_m"], float).reshape(-1, 2)
        cells_m = tuple(np.array(cell, float).reshape(-1, 2) for cell in layout["cells_m"])
        boresight_deg, period_m = (
            None if layout.get(name) is None else np.array(layout[name], float).reshape(length)
            for name, length in (("boresight_deg", shape[2]), ("period_m", 2))
        )
        if period_m is not None and not 1e-4 < np.hypot(*period_m) < 1e12:
            raise ValueError("period_m is not a length")
        if len(names) != shape[2] or shape[0] < 2 or not ((power_ratio > 0) & (power_ratio <= 1)).all():
            raise ValueError("it does not fit the channels")
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise InputError(f"{file.path}: the recording's description is damaged ({error!r}).") from None
    mean_gain, speed_mps = load("mean_gain", shape[:3], "f"), load("speed_mps", shape[:2], "f")
    seen_channel = load("seen_channel", shape, "c") if delayed else None
    time_of_day = load("time_of_day", shape[:1], "f") if "time_of_day" in file.shapes else None
    distance_m = load("distance_m", shape[:3], "f") if "distance_m" in file.shapes else None
    rest = area_m, cells_m, boresight_deg, period_m, time_of_day, distance_m
    return Recording(env, seed, scenario, mean_gain, speed_mps, seen_channel, names, power_ratio, *rest)
