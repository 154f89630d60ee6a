import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from dps_env.scenario import Scenario
from dps_env.world import World
from dps_env.world.layout import make_layout
from dps_env.world.models import BUILT_IN
from dps_env.world.shadowing import GaussianField

# Path loss in dB at 10, 100, 1000 and 5000 m, for 5 GHz and the standard's heights, as ns-3 expects it in
# src/propagation/test/three-gpp-propagation-loss-model-test-suite.cc. LOS first, then NLOS.
NS3_LOSS_DB = {
    "uma": [[72.9380, 86.2362, 109.7252, 137.6794], [82.5131, 106.1356, 144.7641, 172.0753]],
    "umi": [[69.8591, 88.4122, 119.3114, 147.2696], [76.7563, 107.9432, 143.1886, 167.8617]],
}


def standard_model(path_loss, seed=0, layout=None, **settings):
    scenario = Scenario(path_loss=path_loss, **{"num_bs": 1, "num_users": 1} | settings)
    layout = layout or make_layout(scenario)
    return BUILT_IN["path_loss"][path_loss](scenario, layout, np.random.default_rng(seed))


def level_db(gain):
    return 10 * np.log10(gain)


@pytest.mark.parametrize("exponent", [4, 3.2, 0])
def test_the_power_law_is_clamped_and_the_distance_is_not(exponent):
    world = World(Scenario(path_loss_exponent=exponent, min_distance_m=50, num_users=50))
    frames = world.episode(0).next_frames(1)
    distance = cdist(frames.position_m[0], world.layout.bs_position_m)
    assert distance.min() < 50
    np.testing.assert_allclose(frames.distance_m[0], distance)
    np.testing.assert_allclose(frames.mean_gain[0], 4 * (np.maximum(distance, 50) / 200) ** -exponent)


def test_shadowing_is_log_normal_independent_between_stations_and_decays_along_a_path():
    settings = {
        "path_loss_exponent": 0,
        "num_antennas": 1,
        "num_users": 1,
        "num_bs": 61,
        "site_distance_m": 1e5,
    }
    world = World(Scenario(shadowing_db=8, shadowing_distance_m=30, speed_mps=50, **settings))
    shadow = level_db(np.array([world.episode(seed).next_frames(25).mean_gain[:, 0] for seed in range(500)]))
    assert stats.kstest(shadow[:, 0].ravel(), stats.norm(0, 8).cdf).pvalue > 1e-3
    assert (shadow[..., 1:] * shadow[..., :-1]).mean() / 64 == pytest.approx(0, abs=0.02)
    for lag in (1, 3, 6, 12, 24):
        measured = (shadow[:, lag:] * shadow[:, :-lag]).mean() / 64
        assert measured == pytest.approx(np.exp(-5 * lag / 30), abs=0.025)


def test_a_field_is_a_continuous_function_of_the_position():
    field = GaussianField(make_layout(Scenario()), 50, np.random.default_rng(0))
    points = np.random.default_rng(1).uniform(-500, 500, (150, 2))
    np.testing.assert_array_equal(field.at(points)[::-1], field.at(points[::-1].copy()))
    assert np.abs(field.at(points + 0.001) - field.at(points)).max() < 0.01


@pytest.mark.parametrize("name", NS3_LOSS_DB)
def test_path_loss_matches_ns3(name):
    losses = standard_model(name, carrier_hz=5e9).losses_db(np.array([[10.0], [100], [1000], [5000]]))
    # Past the breakpoint ns-3's figures take c = 3e8 m/s, which moves them by 0.006 dB.
    np.testing.assert_allclose(np.array(losses)[..., 0], NS3_LOSS_DB[name], atol=0.007)


def test_heights_enter_as_in_the_standards_formulas():
    heights = np.array([20.0, 35.0])
    model = standard_model("uma", num_bs=2, bs_height_m=heights, user_height_m=4.5, carrier_hz=1e9)
    los, nlos = model.losses_db(np.full(2, 3000.0))
    los, nlos = los[0], nlos[0]
    direct, breakpoint_m = np.hypot(3000, heights - 4.5), 4 * (heights - 1) * 3.5 / 0.299792458
    np.testing.assert_allclose(
        los, 28 + 40 * np.log10(direct) - 9 * np.log10(breakpoint_m**2 + (heights - 4.5) ** 2)
    )
    np.testing.assert_allclose(nlos, 13.54 + 39.08 * np.log10(direct) - 0.6 * 3)


def along_a_line(name, step_m, distance_m, **settings):
    """A model, and its losses (seed, point, BS) at two points `step_m` apart, `distance_m` from every BS."""
    layout = make_layout(Scenario(num_bs=200))
    models = [standard_model(name, seed, layout, num_bs=200, **settings) for seed in range(100)]
    position, distance = np.array([[[0, 0], [step_m, 0.0]]]), np.full((1, 2, 200), float(distance_m))
    return models[0], -level_db(np.concatenate([model.gain(position, distance) for model in models]))


@pytest.mark.parametrize(
    ("name", "distance_m", "probability"),
    [("uma", 15, 1), ("uma", 100, 0.3477), ("uma", 400, 0.0467), ("umi", 40, 0.631), ("umi", 80, 0.308)],
)
def test_line_of_sight_has_its_probability_and_is_consistent_in_space(name, distance_m, probability):
    model, loss = along_a_line(name, 50, distance_m)
    in_sight = np.isclose(loss, model.losses_db(np.full(200, distance_m))[0])
    assert in_sight.mean() == pytest.approx(probability, abs=0.012)
    threshold = stats.norm.ppf(min(probability, 1 - 1e-9))
    both = stats.multivariate_normal(cov=[[1, np.exp(-1)], [np.exp(-1), 1]]).cdf([threshold] * 2)
    assert in_sight.all(axis=1).mean() == pytest.approx(both, abs=0.012)


@pytest.mark.parametrize(
    ("name", "sight", "deviation_db", "correlation_m"),
    [("uma", 0, 4, 37), ("uma", 1, 6, 50), ("umi", 0, 4, 10), ("umi", 1, 7.82, 13)],
)
def test_standard_shadowing_has_its_deviation_and_correlation(name, sight, deviation_db, correlation_m):
    distance_m = (15, 1e6)[sight]
    model, loss = along_a_line(name, correlation_m, distance_m, shadowing_db="standard")
    shadow = (loss - model.losses_db(np.full(200, distance_m))[sight]) / deviation_db
    assert stats.kstest(shadow[:, 0].ravel(), "norm").pvalue > 1e-3
    assert shadow.std() == pytest.approx(1, abs=0.02)
    assert (shadow[:, 0] * shadow[:, 1]).mean() == pytest.approx(np.exp(-1), abs=0.03)


def test_the_macro_model_of_tr_36814():
    frames = World(Scenario(path_loss="tr36814", min_distance_m=35)).episode(0).next_frames(3)
    loss_db = 128.1 + 37.6 * np.log10(np.maximum(frames.distance_m, 35) / 1000)
    np.testing.assert_allclose(-10 * np.log10(frames.mean_gain / 4), loss_db)
