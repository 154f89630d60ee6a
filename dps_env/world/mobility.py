"""How users move. `move(count)` gives the next positions (T, K, 2) and the speeds (T, K) that led there."""

import math
from functools import lru_cache

import numpy as np

from dps_env.scenario import Scenario
from dps_env.settings.world import speed_ranges
from dps_env.world.frames import Floats
from dps_env.world.kernels import motion
from dps_env.world.kernels.draws import new_state
from dps_env.world.layout import Layout
from dps_env.world.starts import draw_starts

HEADING_DEVIATION = math.pi / 4


class Static:
    """Users stay where they start."""

    def __init__(self, scenario: Scenario, layout: Layout, rng: np.random.Generator) -> None:
        self._position_m = draw_starts(scenario, layout, rng)

    def move(self, count: int) -> tuple[Floats, Floats]:
        return _repeated(self._position_m, count), np.zeros((count, len(self._position_m)))


class _Walk:
    """Users with uniform headings, and speeds uniform over their ranges."""

    def __init__(self, scenario: Scenario, layout: Layout, rng: np.random.Generator) -> None:
        self._frame_s = scenario.frame_s
        self._walls_m = layout.area.segments_m if layout.period_m is None else np.empty((0, 2, 2))
        # Users that the scenario places are still there in the first frame.
        self._waiting = scenario.users is not None or scenario.users_per_bs is not None
        self._walkers = np.empty((scenario.num_users, motion.HANDEDNESS + 1))
        starts_m, shares = draw_starts(scenario, layout, rng), rng.random((2, scenario.num_users))
        motion.set_out(starts_m, shares[0], self._walkers)
        self._lowest_mps, self._span_mps = _lowest_and_span(len(starts_m), *speed_ranges(scenario))
        self._speed_mps = self._speed_at(shares[1])

    def _speed_at(self, share: Floats) -> Floats:
        return self._lowest_mps + share * self._span_mps

    def _path(self, count: int) -> tuple[Floats, int]:
        """Room for the next positions, and the first frame of it in which users move."""
        position_m = np.empty((count, len(self._walkers), 2))
        if self._waiting:
            position_m[0] = self._walkers[:, motion.X : motion.Y + 1]
        first, self._waiting = int(self._waiting), False
        return position_m, first

    def _roll(self, speed_mps: Floats, turn: Floats) -> tuple[Floats, Floats]:
        position_m, first = self._path(len(speed_mps))
        motion.roll(self._walls_m, self._walkers, speed_mps, turn, self._frame_s, position_m, first)
        return position_m, speed_mps


class RandomDirection(_Walk):
    """Straight lines at a constant speed, reflected at the boundary. Users are uniform at all times."""

    def move(self, count: int) -> tuple[Floats, Floats]:
        speed_mps = _repeated(self._speed_mps, count)
        return self._roll(speed_mps, np.zeros(speed_mps.shape))


class GaussMarkov(_Walk):
    """Speed and heading wander, with the memory `mobility_memory_s`. Users are uniform at all times."""

    def __init__(self, scenario: Scenario, layout: Layout, rng: np.random.Generator) -> None:
        super().__init__(scenario, layout, rng)
        self._rng = rng
        self._memory = math.exp(-scenario.frame_s / scenario.mobility_memory_s)
        self._latest = rng.standard_normal((scenario.num_users, 2))

    def move(self, count: int) -> tuple[Floats, Floats]:
        shocks = self._rng.standard_normal((count, *self._latest.shape))
        speed_share, heading_change = np.empty((2, count, len(self._latest)))
        motion.wander(self._latest, shocks, self._memory, speed_share, heading_change)
        return self._roll(self._speed_at(speed_share), HEADING_DEVIATION * heading_change)


class RandomWaypoint(_Walk):
    """Straight legs at a constant speed to random points in sight. Users gather towards the middle."""

    def __init__(self, scenario: Scenario, layout: Layout, rng: np.random.Generator) -> None:
        super().__init__(scenario, layout, rng)
        self._state = new_state(rng)
        self._bounds = np.array(layout.area.bounds) if layout.period_m is None else layout.period_m

    def move(self, count: int) -> tuple[Floats, Floats]:
        position_m, first = self._path(count)
        stride_m = self._speed_mps * self._frame_s
        motion.visit_waypoints(
            self._walls_m, self._bounds, self._walkers, stride_m, self._state, position_m[first:]
        )
        return position_m, _repeated(self._speed_mps, count)


@lru_cache(maxsize=4)
def _lowest_and_span(num_users: int, *ranges: tuple[float, ...]) -> tuple[Floats, Floats]:
    lowest, highest = np.full((num_users, 2), ranges).T.copy()
    return lowest, highest - lowest


def _repeated(frame: Floats, count: int) -> Floats:
    return frame[None].repeat(count, axis=0)
