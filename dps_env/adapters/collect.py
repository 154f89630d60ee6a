"""A policy's episodes as a local Minari dataset (extra: minari)."""

import warnings
from collections import deque
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from dps_env.adapters.minari import new_dataset
from dps_env.envs.agents import row_form
from dps_env.envs.scorer import FIRST_TRAINING_SEED
from dps_env.evaluation.env_setup import set_up_env
from dps_env.evaluation.episode import Episode
from dps_env.evaluation.players import make_players
from dps_env.jobs.running import Progress
from dps_env.scenario.record import was_given
from dps_env.utils.errors import InputError

MAX_SEED = 2**63 - 1


def collect_dataset(
    dataset_id: str,
    policy: Any,
    env: str,
    episodes: int,
    seed: int | None = None,
    progress: Progress | None = None,
    per_agent: bool = False,
    **overrides: Any,
) -> Path:
    """Store the episodes of seeds `seed` onwards, by default training seeds. Returns the dataset's folder."""
    first_seed = FIRST_TRAINING_SEED if seed is None else seed
    seeds = range(first_seed, first_seed + episodes)
    if seeds[-1] > MAX_SEED:
        raise InputError(f"seed plus episodes must stay below 2**63; got {first_seed} and {episodes}.")
    setup = set_up_env(env, overrides)
    if setup.has_wrappers:
        raise InputError(f"{env} has wrappers, and a dataset holds the plain environment's observations.")
    if per_agent and not was_given(setup.scenario, "observation"):
        setup = replace(setup, scenario=setup.scenario.replace(observation=row_form(setup.scenario)))
    (player,) = make_players([policy], setup)

    with (
        closing(setup.plain_env()) as shared,
        new_dataset(
            dataset_id, shared, setup.preset, setup.scenario, player.name, episodes, per_agent
        ) as dataset,
    ):
        if first_seed < FIRST_TRAINING_SEED:
            message = f"Seeds below {FIRST_TRAINING_SEED:,} are for evaluation: do not train on this dataset."
            warnings.warn(message, stacklevel=2)
        for index, each in enumerate(seeds):
            episode = Episode(setup, dataset.recorder, player, player.build(), each)
            dataset.recorder.above = episode.recorder
            deque(episode, maxlen=0)
            dataset.store_episode(index, each)
            if progress is not None:
                progress(index + 1, episodes)
    return dataset.folder
