"""The form that every trace takes once it is read, and the checks that all formats share."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dps_env.readers.points import Points
from dps_env.readers.projection import chord_m
from dps_env.readers.report import Report
from dps_env.readers.table import TOLERATED_SHARE
from dps_env.readers.text import error_at, place_of
from dps_env.utils.errors import InputError

# Faster than this, a user did not travel: it was moved (SUMO teleports), or the position is a glitch.
MAX_SPEED_MPS = 340.0
GAP_IN_USUAL_INTERVALS = 5.0
# A car covers 0.0003 degrees in a second, and nothing that moves is as slow in metres.
_SLOWEST_MPS = 0.003

# Tells which points are too far from the network to matter.
Remote = Callable[[Points], np.ndarray]


@dataclass(frozen=True)
class Trace:
    """Samples sorted by user, then by time. Time runs from the first sample.

    `joined[i]` says that the user moves in a straight line from sample i to sample i + 1. Where it
    is false, the user is absent until its next sample, if it has one.
    """

    ids: Sequence[str]
    user: np.ndarray
    time_s: np.ndarray
    points: Points
    joined: np.ndarray
    report: Report


def natural_order(ids: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """The ids sorted with "car2" before "car10", and the place that each one takes."""

    def key(index: int) -> tuple[list[str], str]:
        parts = re.split(r"([0-9]+)", ids[index])
        return [part.zfill(40) if odd % 2 else part for odd, part in enumerate(parts)], ids[index]

    order = sorted(range(len(ids)), key=key)
    return [ids[index] for index in order], np.argsort(order)


def within_reach(points: Points, remote: Remote | None, report: Report) -> Points:
    """The points, with NaN for the remote ones."""
    if remote is None:
        return points
    far = remote(points)
    report.skip(far.sum(), "far outside the coverage")
    return points.without(far)


def known_samples(
    ids: Sequence[str],
    user: np.ndarray,
    time_s: np.ndarray,
    points: Points,
    joined: np.ndarray,
    report: Report,
) -> Trace:
    """A trace of sorted samples, without those that have no position. `joined` is one shorter than they."""
    rows, known = np.flatnonzero(points.known), points.known
    joined = np.append(joined & known[:-1] & known[1:], False)
    return Trace(ids, user[rows], time_s[rows], points.take(rows), joined[rows], report)


def join_samples(
    ids: Sequence[str],
    user: np.ndarray,
    time_s: np.ndarray,
    points: Points,
    max_gap_s: float | None,
    report: Report,
    advice: Callable[[], str] = str,
) -> Trace:
    """Make a trace of samples in any order. A NaN position marks a time without the user.

    By default a gap is an interval of more than five times the user's median one. `advice` is for when the
    ids seem to be wrong.
    """
    ids, place = natural_order(ids)
    # Microseconds hide the rounding of large times, so that an epoch time gives what a relative one gives.
    user, time_s = place[user], np.round(time_s - time_s.min(), 6)
    rows = _sorted_distinct_rows(ids, user, time_s, points, report, advice)
    user, time_s, points = user[rows], time_s[rows], points.take(rows)

    interval_s = np.diff(time_s)
    known = points.known
    joined = (user[:-1] == user[1:]) & known[:-1] & known[1:]
    if max_gap_s is None:
        joined &= interval_s <= GAP_IN_USUAL_INTERVALS * _usual_interval_s(user, interval_s) + 1e-6
    else:
        joined &= interval_s <= max_gap_s + 1e-6
    if not joined.any():
        raise InputError(
            f"{points.source}: no id has two positions in a row, so nobody moves or stays. Check that the "
            "ids name users and not rows, and that trace_max_gap_s exceeds the time between "
            f"samples.{advice()}"
        )
    joined[joined] = _possible_moves(points, np.flatnonzero(joined), interval_s[joined])
    return known_samples(ids, user, time_s, points, joined, report)


def _sorted_distinct_rows(
    ids: Sequence[str],
    user: np.ndarray,
    time_s: np.ndarray,
    points: Points,
    report: Report,
    advice: Callable[[], str],
) -> np.ndarray:
    """Of a user's rows at one time, the first that has a position stays."""
    rows = np.lexsort((~points.known, time_s, user))
    repeats = np.flatnonzero((np.diff(user[rows]) == 0) & (np.diff(time_s[rows]) == 0))
    earlier, later = rows[repeats], rows[repeats + 1]
    clash = (points.values[earlier] != points.values[later]).any(axis=1) & points.known[later]
    report.skip(np.sum(~clash & points.known[later]), "that repeat another")
    for first, second in zip(earlier[clash][:1], later[clash][:1], strict=True):
        problem = (
            f"{ids[user[first]]!r} is at {points.describe(second)}, and at the same time on "
            f"{place_of(points.source, points.lines[first]).rpartition(', ')[2]} at {points.describe(first)}."
        )
        if clash.sum() > TOLERATED_SHARE * points.known.sum():
            problem += f" Delete one row, or save the times more finely.{advice()}"
            raise error_at(points.source, points.lines[second], problem)
        place = place_of(points.source, points.lines[second])
        report.skip(clash.sum(), "with a second position for one time", place, f"There, {problem}")
    return np.delete(rows, repeats + 1)


def _usual_interval_s(user: np.ndarray, interval_s: np.ndarray) -> np.ndarray:
    """For each interval, the lower median of its user's intervals."""
    owner = user[:-1]
    own = np.where(owner == user[1:], interval_s, np.inf)  # the step to the next user sorts last
    ranked = own[np.lexsort((own, owner))]
    start, end = np.searchsorted(user, owner), np.searchsorted(user, owner, side="right")
    return ranked[start + np.maximum(end - start - 2, 0) // 2]


def _possible_moves(points: Points, rows: np.ndarray, interval_s: np.ndarray) -> np.ndarray:
    """Which moves from `rows` a user can make. If most cannot be made, the units are wrong."""
    start, end = points.values[rows], points.values[rows + 1]
    step_m = chord_m(start, end) if points.geographic else np.linalg.norm(end - start, axis=1)
    speed_mps = step_m / interval_s
    if (
        points.may_be_degrees()
        and step_m.any()
        and (usual := np.median(speed_mps[step_m > 0])) < _SLOWEST_MPS
    ):
        raise points.ask_for_coordinates("trace_coordinates", f"users move only {usual:.2g} per second")
    too_fast = speed_mps > MAX_SPEED_MPS
    if too_fast.sum() > (step_m > 0).sum() / 2:
        first = too_fast.argmax()
        raise error_at(
            points.source,
            points.lines[rows[first] + 1],
            f"a move of {step_m[first]:.4g} m takes {interval_s[first]:.4g} s, and most are faster than "
            f"{MAX_SPEED_MPS:g} m/s. If the times are not seconds, set trace_time_unit ('days' for a "
            "spreadsheet's serial dates).",
        )
    return ~too_fast
