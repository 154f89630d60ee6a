"""The validated input of every solution method."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps_env.utils.errors import InputError

Objective = Literal["sum_power", "margin", "max_min"]

MAX_USERS = 4096
MAX_BS = 1024
MAX_ANTENNAS = 256
MAX_TARGET_DB = 100.0
MAX_SNR_DB = 300.0

_ARGUMENTS = (
    "channel",
    "sinr_target_db",
    "noise_w",
    "max_power_w",
    "weights",
    "candidates",
    "error_variance",
)


@dataclass(frozen=True, init=False, eq=False)
class Problem:
    """One frame, or a batch of frames, of joint BS association and beamforming.

    User i, served by BS a_i with the beam w_i, has::

        SINR_i = |h_{i,a_i}^H w_i|^2 / (sum_{j != i} |h_{i,a_j}^H w_j|^2 + noise_i)

    Args:
        channel: complex (..., K, Q, M), the h above. Leading axes are a batch.
        sinr_target_db: scalar or (K,).
        noise_w: scalar or (K,).
        max_power_w: scalar or (Q,), finite.
        weights: scalar or (Q,), of the BSs' powers in the sum-power objective.
        candidates: bool (..., K, Q), the BSs that may serve each user. All of them by default.
        error_variance: scalar or (..., K, Q). If given, `channel` is an estimate, and each antenna of link
            (i, q) has an unknown error of this variance e_iq. That adds sum_q e_iq P_q to user i's noise,
            where P_q is the power of BS q.

    The attributes of the same names are read-only arrays of the full shapes, and `error_variance` may be
    None. `usable` is `candidates` without the links that are exactly zero; a user with no usable link is out
    of coverage.
    """

    channel: NDArray[np.complex128]
    sinr_target_db: NDArray[np.float64]
    noise_w: NDArray[np.float64]
    max_power_w: NDArray[np.float64]
    weights: NDArray[np.float64]
    candidates: NDArray[np.bool_]
    usable: NDArray[np.bool_]
    error_variance: NDArray[np.float64] | None = None

    def __init__(
        self,
        channel: ArrayLike,
        sinr_target_db: ArrayLike = 10.0,
        noise_w: ArrayLike = 0.01,
        max_power_w: ArrayLike = 1.0,
        weights: ArrayLike = 1.0,
        candidates: ArrayLike | None = None,
        error_variance: ArrayLike | None = None,
    ) -> None:
        links = _checked_channel(channel)
        num_users, num_bs, _ = links.shape[-3:]
        fields = {
            "channel": links,
            "sinr_target_db": _per_item("sinr_target_db", sinr_target_db, num_users, "user", positive=False),
            "noise_w": _per_item("noise_w", noise_w, num_users, "user"),
            "max_power_w": _per_item("max_power_w", max_power_w, num_bs, "BS"),
            "weights": _per_item("weights", weights, num_bs, "BS"),
            "candidates": _checked_candidates(candidates, links.shape[:-1]),
        }
        if np.abs(fields["sinr_target_db"]).max() > MAX_TARGET_DB:
            raise InputError(f"sinr_target_db must lie within {MAX_TARGET_DB:g} dB of 0.")
        fields["usable"] = fields["candidates"] & live_links(links, fields["noise_w"], fields["max_power_w"])
        if error_variance is not None:
            units = fields["noise_w"], fields["max_power_w"]
            fields["error_variance"] = checked_errors(error_variance, links.shape[:-1], *units)
        for name, value in fields.items():
            view = value.view()
            view.flags.writeable = False
            object.__setattr__(self, name, view)

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, tuple(getattr(self, name) for name in _ARGUMENTS)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.channel.shape[:-3]

    @property
    def num_users(self) -> int:
        return self.channel.shape[-3]

    @property
    def num_bs(self) -> int:
        return self.channel.shape[-2]

    @property
    def num_antennas(self) -> int:
        return self.channel.shape[-1]

    @property
    def sinr_target(self) -> NDArray[np.float64]:
        """The targets as ratios, (K,)."""
        return 10.0 ** (self.sinr_target_db / 10.0)

    @property
    def has_errors(self) -> bool:
        """Whether any error variance is above 0."""
        return self.error_variance is not None and bool(self.error_variance.any())

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some of the constructor's arguments changed."""
        return Problem(**{name: getattr(self, name) for name in _ARGUMENTS} | changes)

    def frame(self, index: Any) -> "Problem":
        """The frame, or the frames, at `index` of the batch axes."""
        errors = None if self.error_variance is None else self.error_variance[index]
        return self.replace(
            channel=self.channel[index], candidates=self.candidates[index], error_variance=errors
        )


def checked_association(problem: Problem, association: ArrayLike, serving_bs: int = 1) -> NDArray[np.int64]:
    """A fixed association at the full shape, (..., K) or (..., K, c), with -1 for users out of coverage."""
    given, joint = numeric_array("association", association, "iuf"), serving_bs > 1
    shape = problem.usable.shape[:-1] + (serving_bs,) * joint
    if given.shape[-1 - joint :] != shape[-1 - joint :] or not _broadcasts(given.shape, shape):
        each = f"a set of serving_bs={serving_bs} BSs" if joint else "one BS"
        raise InputError(f"association must have shape {shape}, {each} per user; got {given.shape}.")
    sets, covered = given if joint else given[..., None], problem.usable.any(axis=-1, keepdims=True)
    wrong = (sets != np.floor(sets)) | (sets >= problem.num_bs) | (sets < -1)
    wrong = wrong | (covered & (sets < 0).all(axis=-1, keepdims=True))
    if wrong.any():
        raise InputError(
            f"association{_first(wrong.reshape(shape))} must be a BS index from 0 to {problem.num_bs - 1} "
            f"(or -1 for a user out of coverage{', or beside another BS of the set' * joint})."
        )
    stations = np.where(covered, sets, -1).astype(np.int64)
    barred = (stations >= 0) & ~np.take_along_axis(problem.candidates, stations, axis=-1)
    if barred.any():
        raise InputError(f"association{_first(barred.reshape(shape))} is not among that user's candidates.")
    return stations.reshape(shape)


def checked_errors(
    error_variance: ArrayLike, shape: tuple[int, ...], noise_w: NDArray[Any], max_power_w: NDArray[Any]
) -> NDArray[np.float64]:
    """The error variances in a new array of the full shape (..., K, Q)."""
    given = numeric_array("error_variance", error_variance, "iuf")
    if given.shape[-2:] not in ((), shape[-2:]) or not _broadcasts(given.shape, shape):
        raise InputError(
            f"error_variance must be a scalar or have shape {shape}, (..., users, BSs); got {given.shape}."
        )
    if (wrong := ~(np.isfinite(given) & (given >= 0))).any():
        place = _first(wrong) if given.ndim else ""
        raise InputError(f"error_variance{place} must be finite and at least 0; got {given[wrong][0]}.")
    errors = np.array(np.broadcast_to(given, shape), dtype=np.float64, order="C")
    with np.errstate(over="ignore"):
        if (errors * (max_power_w / noise_w[:, None]) > 10.0 ** (MAX_SNR_DB / 10.0)).any():
            raise InputError(
                f"error_variance x max_power_w / noise_w exceeds {MAX_SNR_DB:g} dB. Check their units."
            )
    return errors


def checked_directions(
    problem: Problem, stations: NDArray[np.int64], directions: ArrayLike
) -> NDArray[np.complex128]:
    """Beam directions at the full shape (..., K, M), with zeros for each user out of coverage."""
    given, shape = numeric_array("directions", directions, "iufc"), (*stations.shape, problem.num_antennas)
    if given.shape[-2:] != shape[-2:] or not _broadcasts(given.shape, shape):
        raise InputError(f"directions must have shape {shape}, (..., users, antennas); got {given.shape}.")
    covered = stations >= 0
    given = np.where(covered[..., None], given, 0.0).astype(np.complex128)
    if (wrong := ~np.isfinite(given)).any():
        raise InputError(f"directions{_first(wrong)} is NaN or infinite.")
    if (wrong := covered & ~given.any(axis=-1)).any():
        raise InputError(f"directions{_first(wrong)} is zero. Each user in coverage needs a direction.")
    return given


def numeric_array(name: str, value: ArrayLike, kinds: str) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array of numbers.") from None
    if array.dtype.kind not in kinds:
        raise InputError(f"{name} cannot hold values of type {array.dtype}.")
    return array


def _checked_channel(channel: ArrayLike) -> NDArray[np.complex128]:
    array = numeric_array("channel", channel, "iufc")
    if array.ndim < 3 or 0 in array.shape[-3:]:
        raise InputError(f"channel must have shape (..., users, BSs, antennas); got {array.shape}.")
    limits = {"users": MAX_USERS, "BSs": MAX_BS, "antennas": MAX_ANTENNAS}
    for size, (name, limit) in zip(array.shape[-3:], limits.items(), strict=True):
        if size > limit:
            raise InputError(f"channel has {size} {name}; the limit is {limit}.")
    return np.array(array, dtype=np.complex128, order="C")


def live_links(channel: NDArray[Any], noise_w: NDArray[Any], max_power_w: NDArray[Any]) -> NDArray[Any]:
    """The links that are not zero. Refuses gains that are not finite or that float64 cannot work with."""
    parts = channel.view(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        gain = np.einsum("...m,...m->...", parts, parts)
        snr = gain * (max_power_w / noise_w[:, None])
    if not (snr <= 10.0 ** (MAX_SNR_DB / 10.0)).all():
        if not np.isfinite(channel).all():
            raise InputError(f"channel{_first(~np.isfinite(channel))} is NaN or infinite.")
        raise InputError(
            f"channel gain x max_power_w / noise_w exceeds {MAX_SNR_DB:g} dB. Check that their units agree."
        )
    return gain > 0


def _per_item(name: str, value: ArrayLike, count: int, item: str, positive: bool = True) -> NDArray[Any]:
    array = numeric_array(name, value, "iuf").astype(np.float64)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name} must be a scalar or one value per {item} ({count}); got shape {array.shape}."
        )
    if not np.isfinite(array).all() or (positive and (array <= 0).any()):
        raise InputError(f"{name} must be finite{' and above 0' if positive else ''}; got {array}.")
    return np.full(count, array)


def _checked_candidates(candidates: ArrayLike | None, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    if candidates is None:
        return np.ones(shape, dtype=bool)
    array = numeric_array("candidates", candidates, "biu")
    if array.shape[-2:] != shape[-2:] or not _broadcasts(array.shape, shape):
        raise InputError(f"candidates must have shape {shape}, (..., users, BSs); got {array.shape}.")
    if array.dtype != bool and not np.isin(array, (0, 1)).all():
        raise InputError("candidates must be a mask of True and False, not BS indices.")
    if not array.any(axis=-1).all():
        raise InputError(f"candidates{_first(~array.any(axis=-1))} is empty: each user needs a candidate BS.")
    return np.array(np.broadcast_to(array, shape), dtype=bool, order="C")


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(size in (1, wanted) for size, wanted in pairs)


def _first(mask: ArrayLike) -> str:
    return str(np.argwhere(mask)[0].tolist())
