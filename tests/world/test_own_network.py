"""Worlds made from sites and traces."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dps_env.scenario import Scenario, load_scenario
from dps_env.utils.errors import InputError
from dps_env.world import Area, World

EXAMPLES = Path(__file__).parents[2] / "examples" / "network"
SITES, WALKS = EXAMPLES / "sites.csv", EXAMPLES / "walks.csv"
TWO_SITES = [[0, 0], [200, 0]]


@pytest.fixture
def write(tmp_path):
    def write(text, name="file.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def runner(write):
    """One user whose x is ten times the time, from 0 to 20 s."""
    return write("time,id,x,y\n0,a,0,30\n20,a,200,30\n", "runner.csv")


def frames_of(scenario, seed=0, extra=0):
    return World(scenario).episode(seed).next_frames(scenario.num_frames + extra)


def test_the_file_sets_the_count_the_names_and_the_limits():
    world = World(load_scenario("DPS-Urban-v0", sites=SITES))
    assert world.scenario.num_bs == 4
    assert world.layout.names == ("Market", "Station", "Bridge", "Park")
    assert world.max_power_w.tolist() == [1, 1, 1, 0.5]
    assert world.scenario.bs_height_m == (25, 30, 25, 10)
    assert World(Scenario(sites=SITES, max_power_w=2, weights=[1, 2, 3, 4])).max_power_w.tolist() == [2] * 4


def test_blank_cells_take_the_usual_values(write):
    path = write("x,y,height,max_power_w\n0,0,30,\n300,0,,5\n")
    scenario = load_scenario("DPS-Urban-v0", sites=path)
    assert (scenario.bs_height_m, scenario.max_power_w) == ((30, 25), (40, 5))
    assert pickle.loads(pickle.dumps(scenario)).replace(reward="power").max_power_w == (40, 5)


@pytest.mark.parametrize("count", [2, 3, 7, 10, 19])
def test_hexagonal_sites_have_their_own_site_distance(count):
    stations = World(Scenario(num_bs=count, site_distance_m=350)).layout.bs_position_m
    assert Scenario(sites=stations).site_distance_m == 350


def test_clusters_of_sites_do_not_shrink_the_site_distance():
    sites = [[x + dx, dy] for x in (0, 500, 1000) for dx, dy in [(0, 0), (2, 0), (0, 2)]]
    assert Scenario(sites=sites).site_distance_m == pytest.approx(500, rel=0.02)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=9, unique=True))
def test_cells_tile_the_area_in_which_users_stay(points):
    world = World(Scenario(sites=np.array(points) * 100.0 + 4e6, frame_s=2))
    frames, layout = world.episode(0).next_frames(50), world.layout
    assert sum(Area(cell).size_m2 for cell in layout.cells) == pytest.approx(layout.area.size_m2)
    assert layout.area.contains(frames.position_m).all()
    for bs, cell in enumerate(layout.cells):
        np.testing.assert_array_equal(Area(cell).contains(frames.position_m), frames.nearest == bs)


def test_near_picks_the_nearest_sites_from_a_continent(write):
    path = write("name,lat,lon\nLisbon,38.72,-9.14\nfar,48.20,11.57\nsecond,48.13,11.58\nfirst,48.13,11.57\n")
    with pytest.raises(InputError, match=r"line 2: .* km .*near=\[48.13,11.57\]"):
        Scenario(sites=path)
    scenario = Scenario(sites=path, near=[48.13, 11.57], num_bs=2)
    assert World(scenario).layout.names == ("first", "second")
    assert scenario.site_distance_m == pytest.approx(744.5, abs=0.5)  # 0.01 degrees of longitude there
    assert scenario.replace(num_bs=3).site_distance_m > 5000


def test_sites_and_a_trace_share_one_projection():
    pyproj = pytest.importorskip("pyproj")
    frames = frames_of(Scenario(sites=SITES, trace=WALKS, frame_s=10))
    _, _, expected_m = pyproj.Geod(ellps="WGS84").inv(11.57770, 48.13740, 11.57560, 48.13880)
    assert frames.distance_m[3, 0, 1] == pytest.approx(expected_m, abs=1e-3)  # the bus and the station


def test_an_origin_joins_metres_and_degrees():
    frames = frames_of(Scenario(sites=TWO_SITES, trace=WALKS, origin=[48.13720, 11.57530], frame_s=10))
    np.testing.assert_allclose(frames.distance_m[0, 2], [0, 200], atol=1e-6)


def test_users_enter_and_leave_and_the_shapes_stay():
    frames = frames_of(Scenario(sites=SITES, trace=WALKS, frame_s=5))
    present = np.array([[0, 0, 1, 1, 1, 1, 1], [1, 1, 1, 1, 1, 0, 0], [1] * 7], dtype=bool).T
    np.testing.assert_array_equal(frames.candidates.any(axis=-1), present)
    np.testing.assert_array_equal(np.isnan(frames.position_m[..., 0]), ~present)
    assert not frames.channel[~present].any()


def test_a_trace_is_resampled_and_its_speed_drives_the_fading(write):
    path = write("time,id,x,y\n0,a,0,30\n10,a,0,30\n20,a,100,30\n")
    frames = frames_of(Scenario(sites=TWO_SITES, trace=path, frame_s=2.5))
    np.testing.assert_allclose(frames.position_m[:, 0, 0], [0, 0, 0, 0, 0, 25, 50, 75, 100])
    np.testing.assert_allclose(frames.speed_mps[:, 0], [0] * 4 + [10] * 5)
    fading = frames.channel / np.sqrt(frames.mean_gain)[..., None]
    np.testing.assert_allclose(fading[0], fading[3])
    assert not np.allclose(fading[5], fading[6], atol=0.1)


def test_ranges_keep_training_and_testing_apart(runner):
    def times(span):
        scenario = Scenario(sites=TWO_SITES, trace=runner, frame_s=1, num_frames=3, trace_range_s=span)
        positions = [frames_of(scenario, seed, extra=1).position_m[:, 0, 0] for seed in range(60)]
        return set((np.concatenate(positions) / 10).round().astype(int).tolist())

    assert times([0, 12]) == set(range(12))
    assert times([12, 100]) == set(range(12, 21))


def test_an_episode_starts_with_a_user_and_draws_those_present(write):
    rows = [f"{start + t},{start},{t},30" for start in (0, 1000, 2000) for t in (0, 10)]
    scenario = Scenario(trace=write("time,id,x,y\n" + "\n".join(rows)), num_users=1, frame_s=1, num_frames=2)
    assert all(frames_of(scenario, seed).candidates[0].any() for seed in range(30))


def test_without_sites_the_cells_cover_the_trace(write):
    path = write("time,id,x,y\n0,a,5000,9000\n200,a,7000,10000\n")
    scenario = Scenario(trace=path, frame_s=1, num_frames=201, clustering="three_cell")
    layout, frames = World(scenario).layout, frames_of(scenario)
    np.testing.assert_allclose(layout.bs_position_m[0], [6000, 9500])
    assert layout.area.contains(frames.position_m).all()
    assert frames.candidates[[0, -1], 0].tolist() == [[1, 0, 0, 1, 1, 0, 0], [1, 1, 1, 0, 0, 0, 0]]


def test_remote_users_warn_until_coverage_is_set(write):
    path = write("time,id,x,y\n0,a,0,0\n100,a,2000,0\n")
    with pytest.warns(UserWarning, match="coverage_m"):
        World(Scenario(sites=TWO_SITES, trace=path))
    frames = frames_of(Scenario(sites=TWO_SITES, trace=path, frame_s=10, coverage_m=300))
    assert frames.candidates.any(axis=-1)[:, 0].tolist() == [True] * 3 + [False] * 8


@pytest.mark.parametrize(
    "keywords",
    [
        {"sites": SITES, "near": [48.137, 11.576], "num_bs": 3},
        {"sites": SITES, "trace": WALKS, "num_users": 2, "csi_delay": 2},
        {"trace": EXAMPLES / "nodes.ns_movements"},
    ],
)
def test_frames_survive_json_pickle_and_any_block_size(keywords):
    scenario = load_scenario(num_frames=30, **keywords)
    again = Scenario(**json.loads(json.dumps(scenario.to_dict())))
    assert again == scenario
    episode = World(again).episode(5)
    blocks = [episode.next_frames(7), pickle.loads(pickle.dumps(episode)).next_frames(23)]
    world = World(scenario)
    second_of_two = [array[30:] for array in world.next_frames([world.episode(4), world.episode(5)], 30)]
    for whole, batched, *parts in zip(frames_of(scenario, 5), second_of_two, *blocks, strict=True):
        np.testing.assert_array_equal(whole, np.concatenate(parts))
        np.testing.assert_array_equal(whole, batched)


def test_paths_in_a_scenario_file_start_at_its_folder(write, runner):
    path = write('trace = "runner.csv"\nsites = [[0, 0], [200, 0]]\n', "town.toml")
    assert load_scenario(scenario=path).trace == str(runner)
    with pytest.raises(InputError, match=r"town.toml, line 2: num_users = 5"):
        load_scenario(scenario=write('trace = "runner.csv"\nnum_users = 5\n', "town.toml"))


def test_a_file_that_changes_is_read_again(write):
    scenario = Scenario(sites=write("x,y\n0,0\n9,0\n"))
    assert Scenario(sites=write("x,y\n0,0\n0,0\n")).num_bs == 1
    with pytest.raises(InputError, match="num_bs = 2, but there are 1"):
        World(scenario)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sites": SITES, "num_bs": 3}, "4 distinct sites.*near"),
        ({"sites": SITES, "near": [48.137, 11.576], "num_bs": 5}, "4 distinct sites"),
        ({"sites": SITES, "near": [11.576, 48.137]}, "km from the nearest site.*swapped"),
        ({"sites": SITES, "near": [144.9, -37.8]}, "swapped"),
        ({"sites": TWO_SITES, "near": [48.137, 11.576]}, "looks like degrees"),
        ({"near": [48.137, 11.576]}, "needs sites"),
        ({"sites": [[1]]}, "list of points"),
        ({"sites": "absent.csv"}, "absent.csv: no such file"),
        ({"sites": SITES, "layout": "hetnet"}, "cannot be used with sites"),
        ({"sites": SITES, "clustering": "three_cell"}, "clustering='nearest'"),
        ({"sites": TWO_SITES, "trace": WALKS}, "in degrees and sites in metres. Set origin"),
        ({"sites": [[11.57, 48.13]], "sites_coordinates": "lat_lon", "trace": WALKS}, "line .*swapped"),
        ({"sites": [[7e5, 5e6]], "trace": EXAMPLES / "crossing.xml"}, "same coordinates"),
        ({"trace": WALKS, "num_users": 4}, "has 3 users"),
        ({"trace": WALKS, "num_frames": 302}, "only 301"),
        ({"trace": WALKS, "trace_range_s": [40, 50]}, "lasts 30 s"),
        ({"trace": WALKS, "trace_range_s": [5, 5]}, "start before stop"),
        ({"trace": WALKS, "channels": "a.npy"}, "channels cannot be used with"),
    ],
)
def test_a_conflict_says_what_to_do(keywords, message):
    with pytest.raises(InputError, match=message):
        World(Scenario(**keywords))


def test_a_setting_that_a_trace_replaces_warns():
    with pytest.warns(UserWarning, match="speed_mps has no effect with a trace"):
        load_scenario(trace=WALKS, speed_mps=3)
