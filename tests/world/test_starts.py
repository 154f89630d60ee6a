import numpy as np
import pytest
from scipy import stats

from dps_env import InputError
from dps_env.scenario import Scenario, load_scenario
from dps_env.settings.world import BUILT_IN_MODELS
from dps_env.world import World


@pytest.mark.parametrize("wrap_around", [False, True])
@pytest.mark.parametrize("mobility", BUILT_IN_MODELS["mobility"])
def test_users_start_where_they_are_put_and_move_on(mobility, wrap_around):
    users = [[10.5, -20], [250, 30], [0, 0]]
    frames = (
        World(Scenario(users=users, mobility=mobility, wrap_around=wrap_around)).episode(0).next_frames(2)
    )
    np.testing.assert_allclose(frames.position_m[0], users, atol=1e-9)
    step_m = np.linalg.norm(frames.position_m[1] - users, axis=-1)
    np.testing.assert_allclose(step_m, 0.1 * frames.speed_mps[1], atol=1e-9)


def test_a_user_may_start_on_the_boundary_and_only_a_still_one_beyond_it():
    world = World(load_scenario("DPS-TwoCell-v0", users=[[-100, 0], [100, 0]] * 10))
    assert np.abs(world.episode(0).next_frames(500).position_m).max() <= 100 + 1e-6
    with pytest.raises(InputError, match=r"users\[1\] = \[900.0, 0.0\] is outside"):
        World(Scenario(users=[[0, 0], [900, 0]]))
    assert World(Scenario(users=[[900, 0]], mobility="static")).episode(0).next_frames(1).nearest == 1


@pytest.mark.parametrize(
    ("preset", "settings"),
    [
        ("DPS-v0", {}),
        ("DPS-TwoCell-v0", {}),
        ("DPS-HetNet-v0", {}),
        ("DPS-City-v0", {}),
        ("DPS-v0", {"sites": [[0, 0], [2, 0], [1, 2], [1, 1], [500, 100]], "sectors": 3}),
    ],
)
def test_each_cell_gets_its_users(preset, settings):
    scenario = load_scenario(preset, users_per_bs=4, **settings)
    frames = World(scenario).episode(0).next_frames(1)
    assert frames.nearest[0].tolist() == np.arange(scenario.num_bs).repeat(4).tolist()


def test_users_are_uniform_in_their_cell_and_counts_may_differ():
    world = World(Scenario(users_per_bs=[0, 0, 2000, 0, 0, 1, 0], num_antennas=1))
    dropped = world.episode(0).next_frames(1)
    assert np.bincount(dropped.nearest[0]).tolist() == [0, 0, 2000, 0, 0, 1]
    uniform_m = world.layout.distances_m(world.layout.area.sample(np.random.default_rng(0), 5000)).min(axis=1)
    assert stats.ks_2samp(dropped.distance_m[0].min(axis=1), uniform_m).pvalue > 1e-3


def test_the_number_of_users_follows():
    scenario = Scenario(users_per_bs=2)
    assert (scenario.num_users, scenario.replace(num_bs=19).num_users) == (14, 38)
    assert Scenario(**scenario.to_dict()) == scenario


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"users": [[0, 0]], "num_users": 2}, "num_users = 2, but users places 1"),
        ({"users": [[0, 0]], "users_per_bs": 1}, "not both"),
        ({"users": [[0, 0, 1.5]]}, r"list of points \[x, y\]"),
        ({"users": [0, 0]}, r"users\[0\] must be a list"),
        ({"users": []}, "must place 1 to 4096"),
        ({"users_per_bs": 1000}, "got 7000"),
        ({"users_per_bs": [1, 2]}, "list of num_bs = 7"),
        ({"users_per_bs": 1, "mobility": "mine.py:Tram"}, "your own mobility model"),
    ],
)
def test_a_wrong_placement_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        Scenario(**settings)


@pytest.mark.parametrize("wrap_around", [False, True])
def test_a_share_of_the_users_starts_in_a_gaussian_crowd_that_moves_with_the_seed(wrap_around):
    settings = {"num_users": 1000, "num_antennas": 1, "mobility": "static", "wrap_around": wrap_around}
    plain = World(load_scenario(**settings))
    world = World(load_scenario(hotspots=1, hotspot_share=0.7, hotspot_spread_m=5, **settings))
    first, second = (world.episode(seed).next_frames(1).position_m[0] for seed in (0, 1))
    assert world.layout.area.contains(first).all()
    np.testing.assert_array_equal(first[700:], plain.episode(0).next_frames(1).position_m[0, 700:])
    np.testing.assert_allclose(world.layout.shortest(first[:700] - first[0]).std(axis=0), 5, rtol=0.1)
    assert np.linalg.norm(first[0] - second[0]) > 50


def test_crowds_wider_than_the_area_still_start_inside_it():
    world = World(load_scenario(hotspots=3, hotspot_spread_m=1e6))
    assert world.layout.area.contains(world.episode(0).next_frames(2).position_m).all()
