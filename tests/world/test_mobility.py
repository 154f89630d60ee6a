import numpy as np
import pytest
from scipy import stats

from dps_env.scenario import Scenario
from dps_env.world import World
from dps_env.world.kernels import motion
from dps_env.world.mobility import HEADING_DEVIATION
from dps_env.world.models import BUILT_IN


def walk(count, **settings):
    """The layout, positions and speeds, without the cost of channels."""
    world = World(Scenario(**settings))
    model = BUILT_IN["mobility"][world.scenario.mobility](
        world.scenario, world.layout, np.random.default_rng(0)
    )
    return world.layout, *model.move(count)


def uniformity(layout, points):
    """The p-value of equal counts in 12 equal parts of each hexagon: six sectors, inner and outer."""
    offsets = (points[:, None] - layout.bs_position_m) @ [1, 1j]
    cell = np.abs(offsets).argmin(axis=1)
    offset = offsets[np.arange(len(points)), cell]
    sector = np.round(np.angle(offset) / (np.pi / 3))
    outer = (offset * np.exp(-1j * sector * np.pi / 3)).real > 100 / np.sqrt(2)
    part = (cell * 12 + sector % 6 * 2 + outer).astype(int)
    return stats.chisquare(np.bincount(part, minlength=12 * len(layout.cells))).pvalue


@pytest.mark.parametrize("mobility", ["random_direction", "gauss_markov", "static"])
@pytest.mark.parametrize("num_bs", [1, 7, 10])
def test_users_stay_uniform(mobility, num_bs):
    layout, position, _ = walk(100, mobility=mobility, num_bs=num_bs, num_users=4096, frame_s=3)
    for frame in (0, 10, 99):
        assert uniformity(layout, position[frame]) > 1e-4


def test_random_waypoint_gathers_users_in_the_middle():
    layout, position, _ = walk(100, mobility="random_waypoint", num_users=4096, frame_s=3)
    assert uniformity(layout, position[-1]) < 1e-20
    assert np.linalg.norm(position[-1], axis=-1).mean() < 0.9 * np.linalg.norm(position[0], axis=-1).mean()


@pytest.mark.parametrize("mobility", ["random_direction", "gauss_markov", "random_waypoint"])
@pytest.mark.parametrize("frame_s", [0.3, 300])
def test_users_stay_inside_and_never_outrun_their_speed(mobility, frame_s):
    layout, position, speed = walk(2000, mobility=mobility, num_bs=10, num_users=30, frame_s=frame_s)
    assert layout.area.contains(position).all()
    share = np.linalg.norm(np.diff(position, axis=0), axis=-1) / (speed[1:] * frame_s)
    assert share.max() < 1 + 1e-9
    assert frame_s > 1 or np.isclose(share, 1).mean() > 0.97


def test_aiming_at_a_corner_does_not_lead_outside():
    area = World(Scenario()).layout.area
    walkers = np.zeros((len(area.vertices_m), motion.HANDEDNESS + 1))
    walkers[:, [motion.EAST, motion.NORTH]] = (
        area.vertices_m / np.linalg.norm(area.vertices_m, axis=1)[:, None]
    )
    walkers[:, [motion.WALL, motion.HANDEDNESS]] = -1, 1
    speed, position = np.full((5000, len(walkers)), np.pi), np.empty((5000, len(walkers), 2))
    motion.roll(area.segments_m, walkers, speed, 0 * speed, 1.0, position, 0)
    assert area.contains(position * (1 - 1e-9)).all()
    assert np.median(np.linalg.norm(np.diff(position[-100:], axis=0), axis=-1), axis=0) == pytest.approx(
        np.pi
    )


def test_reflection_in_a_rectangle_is_a_folded_straight_line():
    layout, position, _ = walk(3000, layout="two_cell", num_bs=2, speed_mps=10, num_users=3)
    half = np.array(layout.area.bounds[2:])
    line = position[0] + np.arange(3000)[:, None, None] * (position[1] - position[0])
    np.testing.assert_allclose(position, np.abs((line - half) % (4 * half) - 2 * half) - half, atol=1e-6)


@pytest.mark.parametrize("mobility", ["random_direction", "gauss_markov", "random_waypoint"])
def test_speeds_are_uniform_over_the_range(mobility):
    speed = walk(50, mobility=mobility, num_users=4096, frame_s=1)[2]
    assert stats.kstest(speed[-1], stats.uniform(0.5, 14.5).cdf).pvalue > 1e-3


def test_gauss_markov_forgets_speed_and_heading_at_its_rate():
    settings = {"mobility": "gauss_markov", "mobility_memory_s": 2, "site_distance_m": 1e6}
    _, position, speed = walk(22, num_users=4096, **settings)
    scores = stats.norm.ppf((speed - 0.5) / 14.5)
    assert np.corrcoef(scores[0], scores[20])[0, 1] == pytest.approx(np.exp(-1), abs=0.05)
    steps = np.diff(position @ [1, 1j], axis=0)
    turn = np.angle(steps[20] / steps[0])
    assert turn.var() == pytest.approx(2 * HEADING_DEVIATION**2 * (1 - np.exp(-1)), rel=0.08)


@pytest.mark.parametrize(
    ("speed_mps", "expected"), [(3, [3, 3]), ([1, 2, 3], [1, 2, 3]), ([[4, 4], [2, 2]], [4, 2]), ([0], [0])]
)
def test_each_user_may_have_its_own_speed(speed_mps, expected):
    assert walk(2, speed_mps=speed_mps, num_users=len(expected))[2].tolist() == [expected] * 2


def test_two_speeds_are_a_range_even_for_two_users():
    speed = walk(1, speed_mps=[1, 2], num_users=2)[2]
    assert ((speed > 1) & (speed < 2)).all()
