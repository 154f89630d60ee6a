"""Boiling episodes down to their means."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.results.metrics import task_metrics
from dps_env.results.records import SCORE_EDGES
from dps_env.scenario import Scenario

# Actions are kept for replays, up to this many frames and this many frames x numbers in an action.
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
    counts = np.zeros((num_episodes, len(SCORE_EDGES) + 1), dtype=np.int64)
    counters: dict[str, Any] = {}
    tables, actions, num_frames = [], [], 0
    entries = max(scenario.num_users * scenario.serving_bs, scenario.num_bs)
    replayed = min(REPLAYED_FRAMES, max(1, REPLAYED_ENTRIES // entries))
    while block := list(islice(infos, _FRAMES_AT_ONCE)):
        column = cache(partial(_column, block, num_episodes))
        applied, table = column(task.action), np.empty((num_episodes, len(names), len(block)))
        for row, name in enumerate(names):
            if (metric := task.measured[name]).counter:
                if name not in counters:
                    counters[name] = metric.counter(scenario, block[0]["start"].reshape(applied.shape[1:]))
                table[:, row] = counters[name](applied).T
            else:
                table[:, row] = (
                    metric.of_frames(column) if metric.of_frames else column(metric.key or name)[..., 0]
                ).T
        totals += table.sum(axis=-1)
        gap_db = np.fmax(gap_db, np.fmax.reduce(column("oracle_gap_db")[..., 0]))
        for episode, own in enumerate(counts):
            if task.score_of_users:
                scores = column(task.score_of_users.key)[:, episode][column("association")[:, episode] >= 0]
            else:
                scores = table[episode, names.index(task.score)]
            own += np.bincount(np.searchsorted(SCORE_EDGES, scores / task.score_unit), minlength=len(own))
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


def _column(block: list[dict[str, Any]], num_episodes: int, key: str) -> NDArray[Any]:
    """(frames, episodes, entries) of one key, or NaN if the infos lack it."""
    if key not in block[0]:
        return np.full((len(block), num_episodes, 1), np.nan)
    return np.array([info[key] for info in block]).reshape(len(block), num_episodes, -1)
