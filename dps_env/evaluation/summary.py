"""Boiling episodes down to their means."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.results.metrics import task_metrics
from dps_env.results.records import SCORE_EDGES
from dps_env.scenario import Scenario

# Actions are kept for replays, up to this many frames and this many frames x users.
REPLAYED_FRAMES = 1000
REPLAYED_ENTRIES = 20_000

_FRAMES_AT_ONCE = 256


def summarise(
    infos: Iterator[dict[str, Any]], scenario: Scenario, num_episodes: int, keep_frames: bool
) -> list[dict[str, Any]]:
    """A summary of each episode, from the infos of one or of a batch. The batch changes no digit of it."""
    task = task_metrics(scenario)
    names = task.stored
    totals, gap_db = np.zeros((num_episodes, len(names))), np.full(num_episodes, np.nan)
    counts = np.zeros((num_episodes, len(SCORE_EDGES) + 1), dtype=np.int32)
    counters: dict[str, Any] = {}
    tables, actions, num_frames = [], [], 0
    replayed = min(REPLAYED_FRAMES, max(1, REPLAYED_ENTRIES // max(scenario.num_users, scenario.num_bs)))
    while block := list(islice(infos, _FRAMES_AT_ONCE)):
        applied = _column(block, task.action, num_episodes)
        table = np.empty((num_episodes, len(names), len(block)))
        for row, name in enumerate(names):
            if (metric := task.measured[name]).counter is None:
                table[:, row] = _column(block, metric.key or name, num_episodes)[..., 0].T
                continue
            if name not in counters:
                counters[name] = metric.counter(scenario, block[0]["start"].reshape(num_episodes, -1))
            table[:, row] = counters[name](applied).T
        totals += table.sum(axis=-1)
        gap_db = np.fmax(gap_db, np.fmax.reduce(_column(block, "oracle_gap_db", num_episodes)[..., 0]))
        bins = np.searchsorted(SCORE_EDGES, table[:, names.index(task.score)] / task.score_unit)
        np.add.at(counts, (np.arange(num_episodes)[:, None], bins), 1)
        if keep_frames:
            tables.append(table)
        if num_frames < replayed:
            compact = np.float32 if applied.dtype.kind == "f" else np.min_scalar_type(-scenario.num_bs)
            actions.append(applied[: replayed - num_frames].astype(compact))
        num_frames += len(block)

    arrays = {"means": totals / num_frames, "oracle_gap_db": gap_db}
    arrays["actions"] = np.concatenate(actions).swapaxes(0, 1)
    if keep_frames:
        arrays["frames"] = np.concatenate(tables, axis=-1)
    return [
        {"metrics": names, "score_counts": np.array([np.flatnonzero(own), own[own > 0]], dtype=np.int32)}
        | {key: array[episode] for key, array in arrays.items()}
        for episode, own in enumerate(counts)
    ]


def _column(block: list[dict[str, Any]], key: str, num_episodes: int) -> NDArray[Any]:
    """(frames, episodes, entries) of one key, or NaN if the infos lack it."""
    if key not in block[0]:
        return np.full((len(block), num_episodes, 1), np.nan)
    return np.array([info[key] for info in block]).reshape(len(block), num_episodes, -1)
