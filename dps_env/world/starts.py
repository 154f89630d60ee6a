"""Where users stand in the first frame, if the scenario says so."""

from functools import lru_cache

import numpy as np

from dps_env.scenario import Scenario
from dps_env.settings.values import SettingError
from dps_env.world.area import Area
from dps_env.world.cells import nearest_part
from dps_env.world.frames import Floats
from dps_env.world.layout import Layout

# A point on the boundary is inside the area once it is moved by one of these.
_NUDGES_M = 1e-9 * np.array([(1, 0.5), (-0.5, 1), (-1, -0.5), (0.5, -1)])
# A crowd that misses the area this often is so wide that it is uniform there.
_MAX_DRAWS = 100


def draw_starts(scenario: Scenario, layout: Layout, rng: np.random.Generator) -> Floats:
    """(K, 2): the given `users`, or `users_per_bs` in each cell in turn, or points of the whole area."""
    if scenario.users is not None:
        return np.array(scenario.users)
    if scenario.users_per_bs is None:
        anywhere_m = layout.area.sample(rng, scenario.num_users)
        return _gathered(anywhere_m, scenario, layout, rng.spawn(1)[0]) if scenario.hotspots else anywhere_m
    starts_m = []
    for cell, count in zip(_cells(layout), np.full(scenario.num_bs, scenario.users_per_bs), strict=True):
        points_m = np.empty((0, 2))
        while len(points_m) < count:
            drawn_m = cell.sample(rng, 2 * count)
            points_m = np.concatenate([points_m, drawn_m[layout.area.contains(drawn_m)]])
        starts_m.append(points_m[:count])
    return np.concatenate(starts_m)


def check_starts(scenario: Scenario, layout: Layout) -> None:
    """Refuse users that would start outside the boundary that has to reflect them."""
    if scenario.users is None or scenario.mobility == "static" or scenario.wrap_around:
        return
    inside = layout.area.contains(np.array(scenario.users)[:, None] + _NUDGES_M).any(axis=1)
    for user in np.flatnonzero(~inside)[:1]:
        left, bottom, right, top = layout.area.bounds
        raise SettingError(
            f"users[{user}] = {list(scenario.users[user])} is outside the network's area, which lies within "
            f"x = {left:.0f} to {right:.0f} m and y = {bottom:.0f} to {top:.0f} m. Move the user, or set "
            "mobility='static'.",
            "users",
        )


def _gathered(starts_m: Floats, scenario: Scenario, layout: Layout, rng: np.random.Generator) -> Floats:
    """Move the first `hotspot_share` of the users into Gaussian crowds, which the area's edge cuts off."""
    waiting = np.arange(round(scenario.hotspot_share * scenario.num_users))
    centres_m = layout.area.sample(rng, scenario.hotspots)[rng.integers(scenario.hotspots, size=len(waiting))]
    for _ in range(_MAX_DRAWS):
        drawn_m = rng.normal(centres_m[waiting], scenario.hotspot_spread_m)
        fits = layout.area.contains(drawn_m) | scenario.wrap_around
        starts_m[waiting[fits]], waiting = drawn_m[fits], waiting[~fits]
        if not len(waiting):
            break
    return starts_m


@lru_cache(maxsize=4)
def _cells(layout: Layout) -> list[Area]:
    """For each BS, picos too, the points of the area's bounding box for which it is the nearest."""
    left, bottom, right, top = layout.area.bounds
    box_m = np.array([(left, bottom), (right, bottom), (right, top), (left, top)])
    stations_m = layout.bs_position_m
    return [
        Area(layout.sector_of(bs, nearest_part(box_m, station_m, stations_m)))
        for bs, station_m in enumerate(stations_m)
    ]
