"""What `sensing="reports"` shows, and that it shows nothing more."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy.signal import lfilter

from dps_env import GAIN_FLOOR_DB, InputError
from dps_env.scenario import load_scenario
from dps_env.world import World


def frames_of(count, **settings):
    return World(load_scenario("DPS-Reports-v0", **settings)).episode(0).next_frames(count)


@pytest.mark.parametrize("delay", [0, 3])
def test_a_report_is_the_delayed_mean_gain_with_error_and_rounding(delay):
    frames = frames_of(400, csi_delay=delay, speed_mps=100, report_error_db=3, report_step_db=2)
    true_db = 10 * np.log10(frames.mean_gain / 0.01)[np.maximum(np.arange(400) - delay, 0)]
    error_db = frames.reports.latest_db - true_db
    assert not (frames.reports.latest_db % 2).any()
    assert error_db.mean() == pytest.approx(0, abs=0.07)
    assert error_db.var() == pytest.approx(3**2 + 2**2 / 12, rel=0.03)
    assert abs(np.mean(error_db[1:] * error_db[:-1])) < 0.2


@pytest.mark.parametrize("k", [0, 4, 9])
def test_the_filter_is_that_of_ts_38331(k):
    reports, a = frames_of(50, report_filter=k).reports, 1 / 2 ** (k / 4)
    expected = lfilter([a], [1, a - 1], reports.latest_db, axis=0, zi=(1 - a) * reports.latest_db[:1])[0]
    np.testing.assert_allclose(reports.filtered_db, expected, atol=1e-9)


@pytest.mark.parametrize("frames_a_period", [1, 4, 20])
def test_the_filter_keeps_its_time_constant_at_any_frame_length(frames_a_period):
    reports = frames_of(2, report_filter=8, report_period_s=0.2, frame_s=0.2 / frames_a_period).reports
    step_db, left_db = reports.latest_db[1] - reports.filtered_db
    np.testing.assert_allclose(left_db, step_db * 0.75 ** (1 / frames_a_period), atol=1e-9)


def test_reports_start_anew_when_a_user_returns_and_do_not_depend_on_the_blocks():
    settings = {"traffic": "on_off", "dwell_s": 0.3, "csi_delay": 2}
    frames, episode = frames_of(40, **settings), World(load_scenario("DPS-Reports-v0", **settings)).episode(0)
    blocks = [episode.next_frames(count).reports for count in (1, 1, 5, 33)]
    for whole, parts in zip(frames.reports, zip(*blocks, strict=True), strict=True):
        np.testing.assert_array_equal(whole, np.concatenate(parts))
    present = frames.nearest >= 0
    arrives = np.vstack([present[:1], present[1:] & ~present[:-1]])
    assert arrives[1:].any()
    np.testing.assert_array_equal(frames.reports.filtered_db[arrives], frames.reports.latest_db[arrives])
    np.testing.assert_array_equal((frames.reports.latest_db > GAIN_FLOOR_DB).all(axis=-1), present)


def test_a_user_shows_its_strongest_cells_and_its_serving_one():
    env, reports = gym.make("DPS-Reports-v0", report_cells=2), frames_of(9).reports
    env.reset(seed=0)
    for frame in range(1, 9):
        action = (np.arange(10) + frame) % 7
        observation = env.step(action)[0]
        filtered_db = reports.filtered_db[frame]
        shown = (filtered_db >= np.sort(filtered_db)[:, [-2]]) | (action[:, None] == np.arange(7))
        assert observation.keys() == {"gain_db", "mean_gain_db", "serving", "action_mask"}
        for key, level_db in (("gain_db", reports.latest_db[frame]), ("mean_gain_db", filtered_db)):
            np.testing.assert_allclose(observation[key], np.where(shown, level_db, GAIN_FLOOR_DB), atol=1e-5)


class Gains:
    """Whole numbers of dB, with BS 0 and the last one as the two strongest of each user."""

    def __init__(self, scenario, layout, rng):
        self.gain_db = rng.integers(-20, -10, (scenario.num_users, scenario.num_bs)).astype(float)
        self.gain_db[:, [0, -1]] += 25

    def gain(self, position_m, distance_m):
        return np.broadcast_to(10 ** (self.gain_db / 10) / 4, distance_m.shape)


class OtherGains(Gains):
    """The same reports: all links move by less than the rounding, and the unreported ones by much more."""

    def __init__(self, scenario, layout, rng):
        super().__init__(scenario, layout, rng)
        self.gain_db += rng.uniform(-0.4, 0.4, self.gain_db.shape)
        self.gain_db[:, 2:-1] -= rng.uniform(1, 20, self.gain_db[:, 2:-1].shape)


def observations_in_every_form(form, **settings):
    """With every user on BS 0, 1 or 6, from the second frame on, for the first serving BS is the nearest."""
    settings |= {"observation": form, "report_error_db": 0, "report_cells": 2, "shadowing_db": 0}
    settings |= {"num_choices": 2, "handover_cost_db": 0} if form == "ranked" else {}
    action = np.arange(10) % 2
    single, vector = gym.make("DPS-Reports-v0", **settings), gym.make_vec("DPS-Reports-v0", 1, **settings)
    single.reset(seed=0), vector.reset(seed=0)
    steps = [(single.step(action), vector.step(action[None])[0]) for _ in range(5)]
    seen = [(step[0], batch) for step, batch in steps]
    try:
        from dps_env.adapters.pettingzoo import parallel_env
    except ImportError:
        pass
    else:
        team = parallel_env("DPS-Reports-v0", nest_mask=True, **settings)
        team.reset(seed=0)
        seen += [team.step(dict(zip(team.agents, action, strict=True)))[0], team.state()]
    return seen, [step[1] for step, _ in steps]


@pytest.mark.parametrize("form", ["dict", "flat", "ranked"])
def test_worlds_with_the_same_reports_look_the_same(form):
    """They differ in fading, positions, speeds, exact gains and unreported links, so none of these shows."""
    seen, rewards = observations_in_every_form(form, path_loss=f"{__file__}:Gains")
    hidden = {"fading": "jakes", "mobility": "random_waypoint", "speed_mps": 40, "site_distance_m": 900}
    other, other_rewards = observations_in_every_form(form, path_loss=f"{__file__}:OtherGains", **hidden)
    assert data_equivalence(seen, other, exact=True)
    assert not np.allclose(rewards, other_rewards)


@pytest.mark.parametrize("key", ["channel", "distance_m", "speed_mps"])
def test_observe_cannot_bring_a_hidden_key_back(key):
    with pytest.raises(InputError, match=f"{key}, which sensing='reports' hides"):
        gym.make("DPS-Reports-v0", observe=["gain_db", key])
