"""The input of version 1 of the network: a node for each link, and edges between the links of one BS."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.links import Observation
from dps_env import GAIN_FLOOR_DB

# A link's rivals are the strongest other users at its BS.
RIVALS = 4

# Every network reads the first group. The others are for a delay and for a handover cost.
CHANNEL_FEATURES = (
    "log_strength",
    "strength",
    "need",
    *(f"rival_{rank}" for rank in range(1, RIVALS + 1)),
    *(f"apart_from_{ranks}" for ranks in ("1", "1_2", "1_2_3", "1_2_4")),
)
DELAY_FEATURES = ("log_mean_strength", "speed")
HANDOVER_FEATURES = ("serving",)
FEATURES = CHANNEL_FEATURES + DELAY_FEATURES + HANDOVER_FEATURES

EDGE_KINDS = 3
# A BS hears only its strongest users, which keeps time and memory linear in the number of links.
MAX_SENDERS = 16
# The log-strength of a link that takes no part. Its exponential is nothing, yet no subnormal float32.
SILENT = -60.0

_NEPERS_A_DB = math.log(10.0) / 10.0
_LOG_RANGE = -15.0, 5.0
_FAST_MPS = 4.0
_KEY_OF = {"log_mean_strength": "mean_gain_db", "speed": "speed_mps", "serving": "serving"}


class Graph(NamedTuple):
    """Arrays or tensors, with any leading axes. The BS axis comes first, for messages stay within a BS."""

    nodes: Any  # (Q, K, F), the features other than `serving`
    heard: Any  # (Q, K, 1), the log-strength, or SILENT for a zero link or an absent user
    usable: Any  # (Q, K, 1), the log-strength, or SILENT for a link that is not a candidate
    barred: Any  # (Q, K, 1), 0 for a candidate and far below any logit for the rest
    edges: Any  # (Q, K x EDGE_KINDS, senders)
    senders: Any  # (Q, senders, 1), their indices; None where all users send
    serving: Any  # (Q, K, 1), or None


def observed_keys(features: Collection[str]) -> tuple[str, ...]:
    return ("gain_db", "channel", "action_mask", *(key for name, key in _KEY_OF.items() if name in features))


def make_graph(observation: Observation, features: Collection[str]) -> Graph:
    """The network's input. Gains enter only as ratios, so units do not matter."""

    def links(key: str) -> NDArray[np.float32]:
        return np.ascontiguousarray(np.asarray(observation[key]).swapaxes(-1, -2), np.float32)[..., None]

    allowed, gain_db = links("action_mask") > 0, links("gain_db")
    if "log_mean_strength" in features:
        # A user may have come into coverage since its channels were seen.
        gain_db = np.where(gain_db > GAIN_FLOOR_DB, gain_db, links("mean_gain_db"))
    best_db = np.where(allowed, gain_db, GAIN_FLOOR_DB).max(axis=-3, keepdims=True)
    present = best_db > GAIN_FLOOR_DB

    def log_strength_of(level_db: NDArray[np.float32]) -> NDArray[np.float32]:
        return ((level_db - best_db) * _NEPERS_A_DB).clip(*_LOG_RANGE)

    # A link's strength is its gain over that of its user's best candidate.
    log_strength = log_strength_of(gain_db)
    live = present & (gain_db > GAIN_FLOOR_DB)
    heard = np.where(live, log_strength, SILENT)
    # Many users have a strength of exactly 1, so the gain breaks ties.
    ranking = np.lexsort((-gain_db, -heard), axis=-2)
    senders = ranking[..., :MAX_SENDERS, :] if heard.shape[-2] > MAX_SENDERS else None
    real, imaginary = np.split(np.asarray(observation["channel"], np.float32).swapaxes(-2, -3), 2, axis=-1)
    direction = live * (real + 1j * imaginary)

    # In the order of FEATURES, and scaled to lie near [-2, 2].
    columns = [
        log_strength / 3.0 + 1.0,
        np.exp(np.minimum(log_strength, 0.0)),
        _log_need(best_db, present) / 2.0 + 0.5,
        *(rival.clip(-6.0, 1.0) / 2.0 + 1.0 for rival in _of_rivals(heard, ranking, SILENT)),
        *(np.log(share + 3e-3) / 1.5 + 0.7 for share in _apart(direction, _of_rivals(direction, ranking, 0))),
    ]
    if "log_mean_strength" in features:
        columns.append(log_strength_of(links("mean_gain_db")) / 3.0 + 1.0)
    if "speed" in features:
        columns.append(np.minimum(observation["speed_mps"], _FAST_MPS)[..., None, :, None] - _FAST_MPS / 2.0)
    return Graph(
        nodes=np.concatenate(np.broadcast_arrays(*columns), axis=-1, dtype=np.float32),
        heard=heard,
        usable=np.where(allowed, heard, SILENT),
        barred=~allowed * np.float32(-1e30),
        edges=_edges(direction, senders),
        senders=senders,
        serving=links("serving") if "serving" in features else None,
    )


def _of_rivals(values: NDArray[Any], ranking: NDArray[np.intp], missing: float) -> list[NDArray[Any]]:
    """For each rank, the `values` (Q, K, n) of each link's rival of that rank."""
    leading = np.full((*values.shape[:-2], RIVALS + 1, values.shape[-1]), missing, values.dtype)
    leading[..., : values.shape[-2], :] = np.take_along_axis(values, ranking[..., : RIVALS + 1, :], -2)
    own_rank = ranking.argsort(axis=-2)
    return [
        np.where(rank < own_rank, leading[..., rank, None, :], leading[..., rank + 1, None, :])
        for rank in range(RIVALS)
    ]


def _apart(direction: NDArray[Any], rivals: list[NDArray[Any]]) -> list[NDArray[np.float32]]:
    """The share of a direction outside the span of rivals 1; 1 and 2; 1, 2 and 3; and 1, 2 and 4.

    It is 1 less the multiple correlation. Pairs cannot show that several users are almost linearly dependent.
    """

    def without(vector: NDArray[Any], axis: NDArray[Any]) -> NDArray[Any]:
        return vector - axis * (np.vecdot(axis, vector) / (np.vecdot(axis, axis).real + 1e-6))[..., None]

    own_1, second, third, fourth = (without(vector, rivals[0]) for vector in (direction, *rivals[1:]))
    own_2, third, fourth = (without(vector, second) for vector in (own_1, third, fourth))
    remainders = own_1, own_2, without(own_2, third), without(own_2, fourth)
    return [np.vecdot(remainder, remainder).real[..., None] for remainder in remainders]


def _log_need(best_db: NDArray[np.float32], present: NDArray[np.bool_]) -> NDArray[np.float32]:
    """The power that each user would need if it were alone, over the mean of all users."""
    need = present * np.exp(-_NEPERS_A_DB * best_db.astype(np.float64))
    mean = need.sum(axis=-2, keepdims=True) / np.maximum(present.sum(axis=-2, keepdims=True), 1)
    return np.log(np.maximum(need / np.maximum(mean, 1e-300), 1e-4)).astype(np.float32)


def _edges(direction: NDArray[Any], senders: NDArray[np.intp] | None) -> NDArray[np.float32]:
    """The powers 0, 1 and 3 of |u_i^H u_j|^2, for the unit directions of users i != j at each BS."""
    users = np.arange(direction.shape[-2])
    if senders is None:
        sending, others = direction, users[:, None] != users
    else:
        sending, others = np.take_along_axis(direction, senders, -2), users[:, None] != senders.mT
    inner = direction.conj() @ sending.mT
    overlap = (inner.real**2 + inner.imag**2) * others
    edges = np.stack(np.broadcast_arrays(others, overlap, overlap * overlap * overlap), axis=-2)
    return edges.reshape(*overlap.shape[:-2], -1, overlap.shape[-1])
