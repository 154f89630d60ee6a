"""Saves an episode as a file of channels that `channels=` replays."""

import errno
import json
import math
import shutil
import zipfile
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from dps_env.readers.arrays import MAX_MAPPED_BYTES
from dps_env.readers.recording import FORMAT_VERSION, VERSION_NAME
from dps_env.utils.errors import InputError
from dps_env.utils.output import StrPath, atomic_path, plain
from dps_env.version import __version__
from dps_env.world.world import World

_BLOCK_BYTES = 8 * 2**20


def record_episode(
    path: StrPath, world: World, seed: int, env: str, progress: Callable[[int, int], None] | None = None
) -> None:
    """Write the episode of `seed` as an uncompressed .npz file. `env` is the id that made the world."""
    scenario = world.scenario
    if not world.has_fading:
        raise InputError(f"task={scenario.task!r} makes no channels, so there are none to record.")
    names = ["channel", "mean_gain", "speed_mps"]
    names += ["seen_channel"] * (scenario.csi_delay > 0) + ["position_m"] * world.has_positions
    first = world.episode(seed).next_frames(1)
    if first.time_of_day is not None:
        # Without positions, only the distances tell who is absent.
        names += ["time_of_day"] + ["distance_m"] * (not world.has_positions)
    length = scenario.num_frames + 1  # the last observation shows the frame after the episode
    size = length * sum(getattr(first, name).nbytes for name in names)
    if size > MAX_MAPPED_BYTES:
        limit = f"the limit is {MAX_MAPPED_BYTES >> 30:,} GiB"
        raise InputError(f"The recording would take {size / 2**30:,.0f} GiB; {limit}. Lower num_frames.")
    block = max(1, _BLOCK_BYTES // first.channel.nbytes)

    with atomic_path(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        if size > shutil.disk_usage(draft.parent).free:
            raise OSError(errno.ENOSPC, f"No room for {math.ceil(size / 2**20):,} MiB", str(path))
        for name, value in _constants(world, seed, env).items():
            with _member(archive, name) as stream:
                np.lib.format.write_array(stream, np.asarray(value), allow_pickle=False)
        # An archive takes one array at a time. Playing the seed again for each spares a scratch copy on disk.
        for done, name in enumerate(names):
            episode, sample = world.episode(seed, estimates=False), getattr(first, name)
            header = np.lib.format.header_data_from_array_1_0(sample) | {"shape": (length, *sample.shape[1:])}
            with _member(archive, name) as stream:
                np.lib.format.write_array_header_1_0(stream, header)
                for start in range(0, length, block):
                    stream.write(getattr(episode.next_frames(min(block, length - start)), name).tobytes())
                    if progress is not None:
                        progress(done * length + min(start + block, length), len(names) * length)


def _member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    return archive.open(f"{name}.npy", "w", force_zip64=True)


def _constants(world: World, seed: int, env: str) -> dict[str, Any]:
    layout = world.layout
    description = {
        "dps_env_version": __version__,
        "env": env,
        "seed": seed,
        "scenario": world.scenario.to_dict(),
        "layout": {
            "names": layout.names,
            "power_ratio": layout.power_ratio.tolist(),
            "area_m": layout.area.vertices_m.tolist() if world.has_positions else None,
            "cells_m": [cell.tolist() for cell in layout.cells],
            "boresight_deg": plain(layout.boresight_deg),
            "period_m": plain(layout.period_m),
        },
    }
    constants = {VERSION_NAME: FORMAT_VERSION, "description": json.dumps(description)}
    return constants | ({"bs_position_m": layout.bs_position_m} if world.has_positions else {})
