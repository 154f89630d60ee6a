"""A policy's episodes as a local Minari dataset (extra: minari)."""

import warnings
from collections import deque
from contextlib import closing
from pathlib import Path
from typing import Any

from dps_env.adapters.minari import new_dataset
from dps_env.envs.scorer import FIRST_TRAINING_SEED
from dps_env.evaluation.arena import open_arena
from dps_env.evaluation.entrants import make_entrants
from dps_env.evaluation.episode import Episode
from dps_env.jobs.running import Progress
from dps_env.utils.errors import InputError

MAX_SEED = 2**63 - 1


def collect_dataset(
    dataset_id: str,
    policy: Any,
    env: str,
    episodes: int,
    seed: int | None = None,
    progress: Progress | None = None,
    **overrides: Any,
) -> Path:
    """Store the episodes of seeds `seed` onwards, by default training seeds. Returns the dataset's folder."""
    first_seed = FIRST_TRAINING_SEED if seed is None else seed
    seeds = range(first_seed, first_seed + episodes)
    if seeds[-1] > MAX_SEED:
        raise InputError(f"seed plus episodes must stay below 2**63; got {first_seed} and {episodes}.")
    arena = open_arena(env, overrides)
    if arena.has_wrappers:
        raise InputError(f"{env} has wrappers, and a dataset holds the plain environment's observations.")
    (entrant,) = make_entrants([policy], arena)

    with (
        closing(arena.plain_env()) as shared,
        new_dataset(dataset_id, shared, arena.preset, arena.scenario, entrant.name, episodes) as dataset,
    ):
        if first_seed < FIRST_TRAINING_SEED:
            message = f"Seeds below {FIRST_TRAINING_SEED:,} are for evaluation: do not train on this dataset."
            warnings.warn(message, stacklevel=2)
        for index, each in enumerate(seeds):
            deque(Episode(arena, dataset.recorder, entrant, entrant.build(), each), maxlen=0)
            dataset.store_episode(index, each)
            if progress is not None:
                progress(index + 1, episodes)
    return dataset.folder
