import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from dps_env.scenario import PRESETS, Scenario, load_scenario
from dps_env.utils.errors import InputError
from dps_env.world import Area, World


@pytest.mark.parametrize("num_bs", [*range(2, 40), 57, 61, 127, 1024])
def test_the_area_is_the_union_of_the_hexagons(num_bs):
    layout = World(Scenario(num_bs=num_bs)).layout
    stations, area = layout.bs_position_m, layout.area
    assert pdist(stations).min() == pytest.approx(200)
    assert area.size_m2 == pytest.approx(num_bs * np.sqrt(3) / 2 * 200**2)
    assert len(set(layout.names)) == len(layout.cells) == num_bs
    points = np.random.default_rng(0).uniform(area.bounds[:2], area.bounds[2:], (500, 2)) * 1.1
    offset = points - stations[cdist(points, stations).argmin(axis=1)]
    normals = np.array([[np.cos(angle), np.sin(angle)] for angle in np.radians([0, 60, 120])])
    np.testing.assert_array_equal(area.contains(points), np.abs(offset @ normals.T).max(axis=1) < 100)


def test_full_rings_are_symmetric_and_a_larger_network_keeps_the_smaller():
    large = World(Scenario(num_bs=127)).layout.bs_position_m
    for count in (1, 7, 19, 37, 61):
        stations = World(Scenario(num_bs=count)).layout.bs_position_m
        np.testing.assert_array_equal(stations, large[:count])
        np.testing.assert_allclose(stations.mean(axis=0), 0, atol=1e-9)


def test_a_general_polygon_may_be_clockwise_and_concave():
    area = Area([(0, 0), (0, 2), (1, 2), (1, 1), (3, 1), (3, 0)])
    assert (area.size_m2, area.bounds) == (4, (0, 0, 3, 2))
    assert area.contains([[0.5, 1.5], [2, 1.5], [np.nan, 0]]).tolist() == [True, False, False]
    points = area.sample(np.random.default_rng(0), 40_000)
    np.testing.assert_allclose(points.mean(axis=0), [1.25, 0.75], atol=0.02)


@pytest.mark.parametrize(
    "vertices", [[(0, 0), (1, 1)], [(0, 0), (1, 1), (2, 2)], [(0, 0), (1, 0), (0, np.nan)]]
)
def test_a_degenerate_area_is_refused(vertices):
    with pytest.raises(InputError, match="area"):
        Area(vertices)


def test_two_cell_users_stand_between_the_stations():
    world = World(load_scenario("DPS-TwoCell-v0", num_users=100))
    assert world.layout.bs_position_m.tolist() == [[-100, 0], [100, 0]]
    assert 99 < np.abs(world.episode(0).next_frames(200).position_m[..., 0]).max() <= 100


@pytest.mark.parametrize(
    ("num_bs", "num_macros", "macros"), [(9, None, 3), (1, None, 1), (20, None, 7), (5, 1, 1)]
)
def test_hetnet_derives_its_positions_and_limits(num_bs, num_macros, macros):
    world = World(load_scenario("DPS-HetNet-v0", num_bs=num_bs, num_macros=num_macros, max_power_w=20))
    stations = world.layout.bs_position_m
    np.testing.assert_allclose(world.max_power_w, [20] * macros + [0.2] * (num_bs - macros))
    np.testing.assert_allclose(cdist(stations[macros:], stations[:macros]).min(axis=1), 70)
    assert world.layout.area.contains(stations).all()
    assert (pdist(stations) > 50).all()


def test_values_are_resolved_for_each_user_and_station():
    limits = list(range(1, 10))
    world = World(load_scenario("DPS-HetNet-v0", max_power_w=limits, num_users=2, sinr_target_db=[3, 4]))
    assert (world.max_power_w.tolist(), world.sinr_target_db.tolist()) == (limits, [3, 4])
    assert (world.weights.tolist(), world.noise_w.tolist()) == ([1] * 9, [0.01] * 2)


def test_thermal_noise_is_minus_174_dbm_a_hertz_plus_the_noise_figure():
    world = World(Scenario(noise_w="thermal", bandwidth_hz=10e6, noise_figure_db=7))
    np.testing.assert_allclose(10 * np.log10(world.noise_w * 1e3), -174 + 70 + 7, atol=0.03)


@pytest.mark.parametrize("preset", PRESETS)
def test_presets_take_other_sizes(preset):
    sizes = {"DPS-TwoCell-v0": 2, "DPS-Clustered-v0": 7, "DPS-City-v0": 57, "DPS-CellFree-v0": 7}
    num_bs = (sizes | {"DPS-Rate-v0": 30}).get(preset, 5)
    world = World(load_scenario(preset, num_bs=num_bs, num_users=1, num_antennas=3))
    assert world.episode(0).next_frames(2).channel.shape == (2, 1, num_bs, 3 * world.has_fading)
