"""Puts a scenario's sites and trace on one plane, in metres."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dps_env.readers.points import Points
from dps_env.readers.projection import MAX_RADIUS_M, chord_m, middle, project
from dps_env.readers.sites import Sites
from dps_env.readers.traces import Trace
from dps_env.settings import Settings
from dps_env.settings.values import SettingError
from dps_env.sources.opening import open_sites, open_trace

# Further than this from every site, `near` or a whole trace is a mistake and not a remote spot.
MAX_MISS_M = 50e3
_ADVISED_BS = 7


@dataclass(frozen=True)
class Legs:
    """A trace as straight moves, sorted by user and then by time. A user is present while on one."""

    num_users: int
    duration_s: float
    user: np.ndarray  # (N,)
    time_s: np.ndarray  # (N, 2): the start and the end
    position_m: np.ndarray  # (N, 2, 2): the start and the end
    fit_share: float = 1.0

    @property
    def spread_m(self) -> np.ndarray:
        """(N, 2): how far each end lies from the median position."""
        return np.linalg.norm(self.position_m - np.median(self.position_m, axis=(0, 1)), axis=-1)

    @property
    def fitted_m(self) -> np.ndarray:
        """The positions that a layout is fitted to: the `fit_share` of them that is nearest to the median."""
        if self.fit_share == 1:
            return self.position_m.reshape(-1, 2)
        spread_m = self.spread_m
        return self.position_m[spread_m <= np.quantile(spread_m, self.fit_share, method="inverted_cdf")]

    @property
    def centre_m(self) -> np.ndarray:
        fitted_m = self.fitted_m
        return (fitted_m.min(axis=0) + fitted_m.max(axis=0)) / 2


@dataclass(frozen=True)
class Ground:
    """`sites` and `bs_position_m` have one entry for each BS, so the sectors of a site repeat its place."""

    sites: Sites | None
    bs_position_m: np.ndarray | None
    legs: Legs | None
    trace: Trace | None = None  # as it was read


@dataclass(frozen=True)
class _Remote:
    """Finds the samples that lie beyond any network around a centre, or else around their own middle."""

    origin: tuple[float, ...] | None
    centre_m: tuple[float, ...] | None

    def __call__(self, points: Points) -> np.ndarray:
        known = points.values[points.known]
        if points.geographic:
            distance_m = chord_m(points.values, self.origin or middle(known))
        else:
            distance_m = np.hypot(*(points.values - (self.centre_m or np.median(known, axis=0))).T)
        # If all are remote, the coordinates are wrong, which a later check explains.
        return (distance_m > MAX_RADIUS_M) & (distance_m <= MAX_RADIUS_M).any()


def load_ground(scenario: Settings) -> Ground:
    """The scenario's sites, which `near` narrows to at most `num_bs`, and its trace."""
    sites, origin, bs_position_m = open_sites(scenario), scenario.origin, None
    if sites is not None:
        sites = sites.in_three_sectors() if scenario.sectors == 3 else sites
        sites = sites if scenario.near is None else _nearest(sites, scenario)
        if sites.points.geographic:
            origin = origin or scenario.near or tuple(middle(sites.points.values))
        bs_position_m = _in_metres(sites.points, origin, partial(_advise_sites, scenario, sites))

    centre_m = None if bs_position_m is None else tuple(np.median(bs_position_m, axis=0))
    trace = open_trace(scenario, None if scenario.coverage_m is None else _Remote(origin, centre_m))
    if trace is None:
        return Ground(sites, bs_position_m, None)
    ends = _leg_ends(trace)
    moves = trace.points.take(ends.ravel())
    if sites is not None:
        _check_together(scenario, sites.points, moves)
    if moves.geographic:
        origin = origin or tuple(middle(moves.values))
    position_m = _in_metres(moves, origin, partial(_advise_trace, scenario)).reshape(-1, 2, 2)
    time_s = trace.time_s[ends]
    share = scenario.trace_fit_share or 1.0
    legs = Legs(len(trace.ids), float(time_s.max()), trace.user[ends[:, 0]], time_s, position_m, share)
    return Ground(sites, bs_position_m, legs, trace)


def advise_near(sites: Sites) -> str:
    """Suggests the site closest to the middle, which tends to lie in the largest town."""
    points = sites.points
    centre = points.values[np.hypot(*(points.values - np.median(points.values, axis=0)).T).argmin()]
    count = len(_nearest_rows(sites, _distances_m(points, centre), _ADVISED_BS, MAX_MISS_M))
    unit = " and sites_coordinates='metres'" * (points.assumed and _could_be_degrees(centre))
    return f"Pick one place, such as near=[{centre[0]:.8g},{centre[1]:.8g}] and num_bs={count}{unit}."


def _advise_sites(scenario: Settings, sites: Sites) -> str:
    if scenario.origin is not None and sites.points.geographic:
        return "Check origin, or pick the sites around it with near and num_bs."
    return "Lower num_bs." if scenario.near else advise_near(sites)


def _advise_trace(scenario: Settings) -> str:
    if scenario.coverage_m is None:
        return "Set coverage_m=2000, for example, to count users that far from every BS as absent."
    return "Check origin, or keep only the rows of one region."


def _leg_ends(trace: Trace) -> np.ndarray:
    """(N, 2): the samples that start and end each leg. A lone sample, such as a glitch, is on none."""
    return np.flatnonzero(trace.joined[:-1] & (np.diff(trace.time_s) > 0))[:, None] + [0, 1]


def _distances_m(points: Points, point: np.ndarray) -> np.ndarray:
    return chord_m(points.values, point) if points.geographic else np.hypot(*(points.values - point).T)


def _could_be_degrees(point: np.ndarray) -> bool:
    return bool(abs(point[0]) <= 90 and abs(point[1]) <= 180 and (point % 0.5).any())


def _nearest(sites: Sites, scenario: Settings) -> Sites:
    near, points = np.array(scenario.near), sites.points
    if not points.geographic and _could_be_degrees(near) and scenario.sites_coordinates is None:
        raise SettingError(
            f"near = {near.tolist()} looks like degrees, but {points.source} is in metres. "
            "Give near as [x, y], with sites_coordinates='metres' if it is that already.",
            "near",
        )
    if points.geographic and abs(near[0]) > 90:
        raise SettingError(f"near is [latitude, longitude]; got {near.tolist()}. Are they swapped?", "near")
    distance_m = _distances_m(points, near)
    if distance_m.min() > MAX_MISS_M:
        swapped = _distances_m(points, near[::-1]).min() <= MAX_MISS_M
        raise SettingError(
            f"near = {near.tolist()} is {distance_m.min() / 1e3:,.0f} km from the nearest site of "
            f"{points.source}, at {points.describe(distance_m.argmin())}."
            + " Are the two swapped, here or in the file?"
            * bool(swapped),
            "near",
        )
    return sites.take(_nearest_rows(sites, distance_m, scenario.num_bs, MAX_RADIUS_M))


def _nearest_rows(sites: Sites, distance_m: np.ndarray, num_bs: int, radius_m: float) -> np.ndarray:
    """The BSs of the nearest site, and of as many more whole sites within the radius as `num_bs` allows."""
    rows = np.flatnonzero(distance_m <= radius_m)
    # Positions break ties, so that the order of the rows plays no part.
    rows = rows[np.lexsort((sites.site[rows], *sites.points.values[rows].T, distance_m[rows]))]
    whole_sites = np.flatnonzero(np.diff(sites.site[rows], append=-1)) + 1
    return rows[: whole_sites[whole_sites <= num_bs].max(initial=whole_sites[0])]


def _in_metres(points: Points, origin: tuple[float, ...] | None, advice: Callable[[], str]) -> np.ndarray:
    if points.geographic:
        assert origin is not None
        distance_m = chord_m(points.values, origin)
        centre = f"latitude {origin[0]:.5f}, longitude {origin[1]:.5f}"
    else:
        distance_m = np.hypot(*(points.values - np.median(points.values, axis=0)).T)
        centre = "the middle of the points"
    if distance_m.max() > MAX_RADIUS_M:
        far = f"is {distance_m.max() / 1e3:,.0f} km from {centre}"
        raise points.error(
            distance_m.argmax(), f"{far}; a network may reach {MAX_RADIUS_M / 1e3:g} km. {advice()}"
        )
    return (
        project(points.values, origin) if origin is not None and points.geographic else points.values.copy()
    )


def _check_together(scenario: Settings, sites: Points, trace: Points) -> None:
    if sites.geographic != trace.geographic and scenario.origin is None:
        degrees, metres = (sites, trace) if sites.geographic else (trace, sites)
        raise SettingError(
            f"{degrees.source} is in degrees and {metres.source} in metres. Set origin = [latitude, "
            "longitude] to the place of x = y = 0, with x to the east and y to the north.",
            "trace",
            "sites",
        )
    if not (sites.geographic and trace.geographic):
        return
    centre = middle(sites.values)
    miss_m = chord_m(trace.values, centre).min()
    if miss_m > MAX_RADIUS_M:
        advice = "Are latitude and longitude swapped in one of them?"
        raise trace.error(0, f"is {miss_m / 1e3:,.0f} km or more from the sites of {sites.source}. {advice}")
