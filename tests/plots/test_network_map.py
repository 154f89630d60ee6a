import gymnasium as gym
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from dps_env.envs.snapshot import Snapshot
from dps_env.plots.network_map import SWITCHED_OFF, NetworkMap
from dps_env.plots.style import BLUE, RED
from dps_env.scenario import Scenario, load_scenario
from dps_env.world import World
from dps_env.world.recording import record_episode


def drawn(world, trail_m, association, **more):
    """The picture, and a function that cuts out the pixels around a point of the ground."""
    canvas = FigureCanvasAgg(Figure((5, 5), 100))
    axes = canvas.figure.add_axes((0, 0, 1, 1))
    snapshot = Snapshot(0, np.array(trail_m, float), np.array(association), {}, **more)
    NetworkMap(axes, world).update(snapshot)
    canvas.draw()
    picture = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255

    def around(point_m, reach=4):
        x, y = axes.transData.transform(point_m).astype(int)
        return picture[y - reach : y + reach, x - reach : x + reach]

    return around


def has(pixels, color):
    return (np.abs(pixels - to_rgb(color)).max(axis=-1) < 0.03).any()


def test_a_set_shows_its_links_and_those_of_the_oracle_that_it_lacks():
    world = World(Scenario(num_users=1, serving_bs=3))
    stations_m = world.layout.bs_position_m
    around = drawn(world, [[[0, 0]]], [[1, 2, -1]], oracle_action=np.array([2, 4, 2]))
    # Thin lines blend with the ground, so only their hue tells them apart.
    redness = [around(0.6 * station_m, 8) @ [1, 0, -1] for station_m in stations_m]
    assert [q for q in range(1, 7) if redness[q].min() < -0.3] == [1, 2]
    assert [q for q in range(1, 7) if redness[q].max() > 0.3] == [4]


def test_links_and_trails_cross_the_seam_and_not_the_map():
    world = World(Scenario(wrap_around=True, num_users=1))
    user_m = np.array([280.0, 20])
    bs = np.linalg.norm(user_m - world.layout.bs_position_m, axis=1).argmax()
    station_m = world.layout.bs_position_m[bs]
    way_m = world.layout.shortest(station_m - user_m)
    around = drawn(world, [[user_m + way_m / 2 - (user_m + way_m - station_m)], [user_m]], [bs])
    empty = drawn(world, [[[np.nan, np.nan]]], [-1])
    assert has(around(station_m - 0.15 * way_m), BLUE)
    np.testing.assert_array_equal(around([0, 0], 60), empty([0, 0], 60))


def test_sleeping_overloaded_and_reported_stations_show():
    world, one = World(Scenario(num_users=1)), np.arange(7) == 1
    scene, station_m = (world, [[[0, 50]]], [0]), world.layout.bs_position_m[1]
    plain = drawn(*scene)
    assert not has(plain(station_m), SWITCHED_OFF)
    assert has(drawn(*scene, switched_off=one)(station_m), SWITCHED_OFF)
    assert not has(plain(station_m, 25), RED)
    assert has(drawn(*scene, over_limit=one)(station_m, 25), RED)
    assert (drawn(*scene, reported=one[None])([140, 15]) != plain([140, 15])).any()


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        ("DPS-City-v0", {"csi_delay": 1}),
        ("DPS-HetNet-v0", {"sectors": 3}),
        ("DPS-Clustered-v0", {"sectors": 3, "num_bs": 21}),
    ],
)
def test_a_replay_has_the_same_observations_and_pictures(tmp_path, env_id, settings):
    scenario = load_scenario(env_id, num_frames=2, wrap_around=True, **settings)
    record_episode(tmp_path / "city.npz", World(scenario), 5, env_id)
    histories = []
    for source in ({"scenario": scenario}, {"channels": tmp_path / "city.npz"}):
        env = gym.make("DPS-v0", render_mode="rgb_array", **source)
        first, _ = env.reset(seed=5)
        histories.append([first, env.step(env.unwrapped.oracle_action())[:2], env.render()])
    np.testing.assert_equal(*histories)
