"""What a world hands to an environment."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Channels = NDArray[np.complex128]


GAIN_FLOOR_DB = -200.0  # also stands for a zero link


class Reports(NamedTuple):
    """What the users have measured, as the mean gain over the noise. Each array is (T, K, Q)."""

    latest_db: Floats
    filtered_db: Floats
    strongest: NDArray[np.bool_]
    """The `report_cells` links of each user with the highest filtered value."""


class _FrameArrays(NamedTuple):
    channel: Channels
    """(T, K, Q, M)."""
    seen_channel: Channels
    """(T, K, Q, M): today's mean gain with the fading of `csi_delay` frames ago. At 0, `channel` itself."""
    mean_gain: Floats
    """(T, K, Q): the mean of ||h||^2 over the fading. Linear, and not divided by the noise."""
    distance_m: Floats
    """(T, K, Q), horizontal."""
    candidates: NDArray[np.bool_]
    """(T, K, Q): the clustering without the zero links. A user with none is out of coverage."""
    nearest: NDArray[np.int64]
    """(T, K): the nearest candidate, or -1."""
    position_m: Floats
    """(T, K, 2)."""
    speed_mps: Floats
    """(T, K)."""


class Frames(_FrameArrays):
    """A block of T frames of K users, Q BSs and M antennas: a tuple of fresh C-contiguous arrays.

    An absent user has a NaN position, zero channels and gains, infinite distances and speed 0.
    In a world without positions, all positions are NaN, and all distances and speeds are 0.
    What only some worlds have is an attribute, and no part of the tuple.
    """

    time_of_day: Floats | None = None
    """(T,): the share of the traffic's period that has passed, under `traffic="on_off"`."""
    reports: Reports | None = None
    """Under `sensing="reports"`."""
    error_variance: Floats | None = None
    """(T, K, Q), as in `Problem`, under `pilot_power_w`. The channels are then the network's estimates."""


class FrameSource(Protocol):
    """An endless run of frames that follows from a seed alone, however it is cut into blocks."""

    def next_frames(self, count: int) -> Frames: ...


def end_to_end(blocks: Sequence[Any]) -> Any:
    """Arrays, or named tuples of them, joined along their first axis. A single one is not copied."""
    first = blocks[0]
    if len(blocks) == 1 or first is None:
        return first
    if isinstance(first, tuple):
        return type(first)(*map(end_to_end, zip(*blocks, strict=True)))
    return np.concatenate(blocks)


def join_frames(blocks: Sequence[Frames]) -> Frames:
    """Blocks of one world end to end, with their attributes."""
    channels, seen, *others = zip(*blocks, strict=True)
    channel = end_to_end(channels)
    frames = Frames(
        channel, channel if seen[0] is channels[0] else end_to_end(seen), *map(end_to_end, others)
    )
    for name in vars(blocks[0]):
        setattr(frames, name, end_to_end([getattr(block, name) for block in blocks]))
    return frames
