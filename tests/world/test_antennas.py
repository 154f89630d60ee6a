import gymnasium as gym
import numpy as np
import pytest
from scipy.special import j0

from baselines.association.greedy import Location
from dps_env import InputError
from dps_env.scenario import Scenario, load_scenario
from dps_env.world import Area, World

ONE_SITE = {"num_bs": 3, "sectors": 3, "mobility": "static", "path_loss_exponent": 0}
BORESIGHTS_DEG = np.array([30, 150, 270])


def at_bearings(bearing_deg, distance_m=100.0):
    angle = np.radians(bearing_deg)
    return np.stack([distance_m * np.cos(angle), distance_m * np.sin(angle)], axis=-1)


def frames_of(count=1, **settings):
    return World(Scenario(**settings)).episode(0).next_frames(count)


def off_boresight_deg(bearing_deg):
    return (np.asarray(bearing_deg)[:, None] - BORESIGHTS_DEG + 180) % 360 - 180


@pytest.mark.parametrize(("elements", "tilt_deg"), [(1, 0), (10, [12, 0, -5])])
def test_the_gain_is_the_standards_element_times_the_sum_over_the_column(elements, tilt_deg):
    bearing_deg, distance_m = np.linspace(0, 360, 50), np.geomspace(10, 900, 50)
    antenna = {"antenna_pattern": "tr38901", "vertical_elements": elements, "tilt_deg": tilt_deg}
    users = at_bearings(bearing_deg, distance_m)
    frames = frames_of(users=users, bs_height_m=[25, 30, 10], num_antennas=1, **antenna, **ONE_SITE)

    zenith = np.arctan2(distance_m[:, None], 1.5 - np.array([25, 30, 10]))
    vertical_db = np.minimum(12 * ((np.degrees(zenith) - 90) / 65) ** 2, 30)
    horizontal_db = np.minimum(12 * (off_boresight_deg(bearing_deg) / 65) ** 2, 30)
    element_db = 8 - np.minimum(vertical_db + horizontal_db, 30)
    phase = np.pi * (np.cos(zenith) - np.cos(np.radians(90 + np.array(tilt_deg))))
    column = np.abs(np.exp(1j * phase[..., None] * np.arange(elements)).sum(axis=-1)) ** 2 / elements
    np.testing.assert_allclose(frames.mean_gain[0], 10 ** (element_db / 10) * column, rtol=1e-6)


def test_a_column_gains_its_number_of_elements_in_the_direction_that_it_is_steered():
    frames = frames_of(users=[[50, 0]], bs_height_m=1.5, vertical_elements=10, num_antennas=1, **ONE_SITE)
    np.testing.assert_allclose(frames.mean_gain, 10)


@pytest.mark.parametrize(("antennas", "spread_deg"), [(8, 10), (8, 0), (3, 40)])
def test_the_sample_covariance_is_that_of_local_scattering(antennas, spread_deg):
    bearing_deg = [30, 47, 118, 200]
    settings = {"num_antennas": antennas, "angular_spread_deg": spread_deg, "fading": "block"}
    channel = frames_of(20_000, users=at_bearings(bearing_deg), **settings, **ONE_SITE).channel
    sample = np.einsum("tkqm,tkqn->kqmn", channel, channel.conj()) / len(channel)

    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    sine = np.sin(np.radians(off_boresight_deg(bearing_deg)[..., None] + spread_deg * nodes))
    rays = np.exp(1j * np.pi * sine[..., None] * np.arange(antennas))
    expected = np.einsum("r,kqrm,kqrn->kqmn", weights / weights.sum(), rays, rays.conj())
    np.testing.assert_allclose(sample, expected, atol=0.03)


@pytest.mark.parametrize("fading", ["gauss_markov", "jakes", "block"])
def test_correlated_antennas_keep_the_fading_models_correlation_in_time(fading):
    settings = {"fading": fading, "speed_mps": 1.5, "frame_s": 0.01, "num_users": 40, "num_antennas": 8}
    frames = frames_of(200, angular_spread_deg=10, **settings)
    unit = frames.channel / np.sqrt(frames.mean_gain / 8)[..., None]
    turn = 2 * np.pi * 1.5 * 0.01 * 2e9 / 299_792_458
    for lag in (1, 3, 6):
        expected = {"gauss_markov": j0(turn) ** lag, "jakes": j0(lag * turn), "block": 0}[fading]
        assert np.mean(unit[lag:] * unit[:-lag].conj()) == pytest.approx(expected, abs=0.035)


def test_the_direct_ray_and_the_scattering_come_from_one_bearing_also_before_the_start():
    settings = {"users": at_bearings([75]), "angular_spread_deg": 0, "rician_factor": 1, "csi_delay": 2}
    frames = frames_of(4, fading="block", **settings, **ONE_SITE)
    step = np.exp(1j * np.pi * np.sin(np.radians(off_boresight_deg([75]))))[..., None]
    for channel in (frames.channel, frames.seen_channel):
        np.testing.assert_allclose(channel[..., 1:], channel[..., :-1] * step, atol=1e-6)
    np.testing.assert_allclose(frames.seen_channel[2:], frames.channel[:2])


@pytest.mark.parametrize("shadowing_db", ["standard", 8])
def test_the_sectors_of_a_site_share_sight_and_shadowing_but_not_fading(shadowing_db):
    settings = {"num_bs": 21, "sectors": 3, "path_loss": "uma", "indoor_share": 0.5}
    frames = frames_of(5, shadowing_db=shadowing_db, **settings)
    np.testing.assert_array_equal(frames.mean_gain, frames.mean_gain[..., ::3].repeat(3, axis=-1))
    assert (frames.channel[:, :, 0] != frames.channel[:, :, 1]).all()


def test_each_sector_faces_a_neighbouring_site_and_has_a_third_of_the_cell():
    layout = World(Scenario(num_bs=21, sectors=3)).layout
    distance_m = layout.distances_m(at_bearings(BORESIGHTS_DEG, 200))
    np.testing.assert_allclose(distance_m.min(axis=1), 0, atol=1e-9)
    np.testing.assert_allclose([Area(cell).size_m2 for cell in layout.cells], layout.area.size_m2 / 21)


@pytest.mark.parametrize("wrap_around", [False, True])
def test_location_and_the_starting_bs_take_the_sector_that_faces_the_user(wrap_around):
    bearing_deg = [29, 89.9, 90.1, 209, 211, 329, 331]
    env = gym.make(
        "DPS-v0", num_bs=21, sectors=3, wrap_around=wrap_around, users=at_bearings(bearing_deg, 60)
    )
    observation, _ = env.reset(seed=0)
    policy = Location()
    policy.reset(env)
    assert (
        observation["serving"].argmax(axis=1).tolist()
        == policy(observation).tolist()
        == [0, 0, 1, 1, 2, 2, 0]
    )


def test_clusters_are_made_of_sites_and_then_of_the_sectors_that_face_the_user():
    settings = {"num_bs": 21, "sectors": 3, "users": at_bearings([30], 80)}
    nearest = frames_of(clustering="nearest", cluster_size=4, **settings).candidates[0, 0]
    assert np.flatnonzero(nearest).tolist() in ([0, 1, 2, 4], [0, 1, 2, 5])
    three_cell = frames_of(clustering="three_cell", **settings).candidates[0, 0]
    assert np.flatnonzero(three_cell).tolist() == list(range(9))


def test_a_files_azimuth_runs_clockwise_from_north_and_its_tilt_steers_the_column(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("x,y,azimuth,tilt\n0,0,0,0\n900,0,,\n0,0,90,45\n0,0,225,\n")
    settings = {"sites": path, "sectors": "file", "antenna_pattern": "tr38901", "path_loss_exponent": 0}
    settings |= {"users": [[0, 23.5], [23.5, 0], [-20, -20], [900, 30], [900, -30]], "num_antennas": 1}
    frames = frames_of(**settings)
    assert frames.nearest[0].tolist() == [0, 2, 3, 1, 1]
    assert frames.mean_gain[0, 3, 1] == frames.mean_gain[0, 4, 1]
    steered = frames_of(vertical_elements=4, **settings).mean_gain / frames.mean_gain
    assert steered[0, 1, 2] == pytest.approx(4)
    assert steered[0, 0, 0] < 1


def test_the_city_takes_own_sites_and_then_does_not_wrap():
    scenario = load_scenario("DPS-City-v0", sites=[[0, 0], [400, 0]])
    assert World(scenario).episode(0).next_frames(1).channel.shape[2] == 6
    assert not scenario.wrap_around


def test_a_hetnet_has_sectors_on_its_macros_only():
    layout = World(load_scenario("DPS-HetNet-v0", sectors=3, wrap_around=True)).layout
    assert layout.is_sector.tolist() == [True] * 3 + [False] * 6
    assert layout.site.tolist() == [0, 0, 0, 1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sectors": 3}, "num_bs counts sectors and must be a multiple of 3; got 7"),
        ({"sectors": 3, "layout": "hetnet", "num_macros": 2}, "num_macros counts sectors"),
        (
            {"sectors": 3, "layout": "two_cell", "num_bs": 2},
            "sectors=3 cannot be used with layout='two_cell'",
        ),
        ({"sectors": 3, "num_bs": 9, "clustering": "three_cell"}, "num_bs = 21"),
        ({"wrap_around": True, "num_bs": 9}, "whole rings of sites: num_bs = 1, 7, 19"),
        ({"wrap_around": True, "num_bs": 9, "sectors": 3}, "num_bs = 3, 21, 57"),
        ({"wrap_around": True, "sites": [[0, 0]]}, "wrap_around .* cannot be used with sites"),
        ({"wrap_around": True, "layout": "two_cell", "num_bs": 2}, "wrap_around .* layout='two_cell'"),
        ({"tilt_deg": [1, 2]}, "tilt_deg must be a number or a list of num_bs = 7"),
        ({"angular_spread_deg": 10, "num_antennas": 200}, "at most 128 antennas"),
    ],
)
def test_what_cannot_combine_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        Scenario(**settings)
