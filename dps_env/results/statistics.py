"""Means, ratios and percentiles with 95% intervals that hold for skewed and bounded data.

Student's interval fails on such data, because a sample often lacks the rare bad episodes that make up much
of the mean. So each end of the interval allows for one more episode, which lies beyond those that were seen.
The end is then a quantile of the mean under flat Dirichlet weights, as in the Bayesian bootstrap. It comes
from that mean's first three moments, so nothing is drawn. For zeros and ones it is Clopper and Pearson's end.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

CONFIDENCE = 0.95
TRUSTED_EPISODES = 100

_TAIL = (1 - CONFIDENCE) / 2
# With fewer unusual samples than this, a sample says little about the size of an unusual one.
_FEW = 5


class Bounds(NamedTuple):
    """The range of a sample. If it counts events, `event` is what one of them in every frame adds to it."""

    low: float
    high: float
    event: float = 0.0


ANY, POSITIVE = Bounds(-math.inf, math.inf), Bounds(0, math.inf)
COUNT, SHARE = Bounds(0, math.inf, 1), Bounds(0, 1, 1)


class Estimate(NamedTuple):
    """A mean with its 95% interval, which need not be symmetric. One sample gives NaN for its ends."""

    mean: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2

    def scaled(self, factor: float) -> "Estimate":
        mean, low, high = (value * factor + 0.0 for value in self)
        return Estimate(mean, low, high) if factor > 0 else Estimate(mean, high, low)

    def text(self, digits: int | None = 2) -> str:
        """Such as "2.31 [2.20, 2.45]", or "-" without a mean. None gives three significant digits."""
        if math.isnan(self.mean):
            return "-"
        mean, low, high = (f"{x:#.3g}".rstrip(".") if digits is None else f"{x:z.{digits}f}" for x in self)
        return mean if math.isnan(self.half_width) else f"{mean} [{low}, {high}]"


NO_ESTIMATE = Estimate(math.nan, math.nan, math.nan)


def mean_interval(samples: ArrayLike, bounds: Bounds = ANY) -> Estimate:
    """The mean of independent samples."""
    values = np.asarray(samples, dtype=float).ravel()
    return _interval(values, bounds, seen=values)


def paired_difference(first: ArrayLike, second: ArrayLike, bounds: Bounds = ANY) -> Estimate:
    """The mean of `first - second`. Equal indices hold the same episode or draw, and each is in `bounds`."""
    if np.shape(first) != np.shape(second):
        raise ValueError(f"Paired samples need one shape; got {np.shape(first)} and {np.shape(second)}.")
    width = bounds.high - bounds.low
    return mean_interval(np.subtract(first, second, dtype=float), Bounds(-width, width, bounds.event))


def ratio_interval(numerators: NDArray[Any], denominators: NDArray[Any], bounds: Bounds = ANY) -> Estimate:
    """The ratio of two sums over the same episodes, with the interval of its linear approximation."""
    if not (scale := denominators.mean()) > 0:
        return NO_ESTIMATE
    ratio = float(numerators.mean() / scale)
    _, low, high = _interval(ratio + (numerators - ratio * denominators) / scale, bounds, seen=numerators)
    return Estimate(ratio, min(low, ratio), max(high, ratio))


def quantile_interval(
    histograms: Sequence[NDArray[Any]], edges: NDArray[np.float64], level: float
) -> Estimate:
    """A quantile over the frames of all episodes, as the middle of its bin.

    Each episode has a histogram (2, n) of bins and their counts, where bin i ends at `edges[i]`. The interval
    holds the bins above which the share of frames may be 1 - `level`, judged from the episodes' own shares.
    """
    if not (histograms := [each for each in histograms if each.size]):
        return NO_ESTIMATE
    bins, counts = np.concatenate(histograms, axis=1)
    episode = np.repeat(np.arange(len(histograms)), [each.shape[1] for each in histograms])
    used, num_frames = np.unique(bins), np.bincount(episode, counts)

    def share_above(index: int) -> Estimate:
        return mean_interval(np.bincount(episode, counts * (bins > index)) / num_frames, Bounds(0, 1))

    def value(part: int) -> float:
        index = used[bisect_left(used, True, key=lambda index: share_above(index)[part] <= 1 - level + 1e-12)]
        return round(float(edges[index - 1] + edges[index]) / 2, 12) if 0 < index < len(edges) else math.nan

    return Estimate(*map(value, range(3))) if len(histograms) > 1 else Estimate(value(0), math.nan, math.nan)


def trust(episodes: int) -> str:
    """How far the intervals of a short run hold, as `benchmarks/intervals.py` measures it."""
    if episodes >= TRUSTED_EPISODES:
        return ""
    if episodes >= 50:
        held = "a little over 9 times in 10"
    elif episodes >= 20:
        held = "only 8 times in 10, or 7 in 10 for power"
    else:
        held = "less than half of the time"
    return f"With {episodes} episodes, an interval may hold {held}. Play {TRUSTED_EPISODES} or more."


def _interval(values: NDArray[np.float64], bounds: Bounds, seen: NDArray[Any]) -> Estimate:
    """`seen` has the samples in which to count the unusual ones."""
    mean = float(values.mean()) if values.size else math.nan
    if values.size < 2 or not math.isfinite(mean):
        return Estimate(mean, math.nan, math.nan)
    unusual = seen.size - np.unique(seen, return_counts=True)[1].max()
    event = bounds.event if unusual < _FEW else 0.0
    low = mean - _margin(mean - values, mean - bounds.low, event)
    high = mean + _margin(values - mean, bounds.high - mean, event)
    return Estimate(mean, min(mean, max(low, bounds.low)), max(mean, min(high, bounds.high)))


def _margin(deviations: NDArray[np.float64], room: float, event: float) -> float:
    """How far the upper end lies above the mean. No sample can be more than `room` above the mean."""
    from scipy.special import gammaincinv, stdtrit

    count, above, below = len(deviations), deviations.max(), -deviations.min()
    students = stdtrit(count - 1, 1 - _TAIL) * deviations.std(ddof=1) / math.sqrt(count)
    # The unseen episode lies as far beyond the largest one as the sample leans to this side.
    unseen = max(above, min(max(above + max(above - below, 0), event), room))
    extended = np.append(deviations, unseen)
    shift, spread = extended.mean(), extended.std()
    if spread == 0:
        return 0.0
    deviation = spread / math.sqrt(count + 2)
    skewness = 2 * np.mean(((extended - shift) / spread) ** 3) * math.sqrt(count + 2) / (count + 3)
    skewness = math.copysign(max(abs(skewness), 1e-4), skewness)
    shape = 4 / skewness**2  # of the gamma distribution with this skewness
    quantile = (gammaincinv(shape, 1 - _TAIL if skewness > 0 else _TAIL) - shape) * skewness / 2
    return float(max(shift + quantile * deviation, students))
