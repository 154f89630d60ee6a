"""Each task's metrics against plain loops, and the choice of its policies."""

from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from typer.testing import CliRunner

from dps_env import InputError, Scenario, evaluate, make_policy
from dps_env.cli import app
from dps_env.results.ping_pongs import PingPongs


def count_ping_pongs(stations, window_frames):
    counts, left, left_at = [], -1, 0
    for frame, (before, now) in enumerate(pairwise(stations)):
        counts.append(
            now != before and now == left and min(now, before) >= 0 and frame - left_at <= window_frames
        )
        if now != before:
            left, left_at = before, frame
    return counts


@settings(derandomize=True, deadline=None)
@given(arrays(np.int64, (25, 2, 3), elements=st.integers(-1, 2), fill=st.nothing()), st.integers(1, 23))
def test_ping_pongs_equal_a_loop_however_the_frames_are_cut(stations, cut):
    counter = PingPongs(Scenario(frame_s=0.3), stations[0])
    counts = np.concatenate([counter(block) for block in np.split(stations[1:], [cut])])
    np.testing.assert_array_equal(counts, np.apply_along_axis(count_ping_pongs, 0, stations, 3).sum(axis=-1))


def played(env, policy, seeds):
    """For each key, (episodes, frames, ...)."""
    episodes = []
    for seed in seeds:
        observation, infos = env.reset(seed=seed)[0], []
        start = env.unwrapped.serving
        getattr(policy, "reset", id)(env)
        for _ in range(env.unwrapped.scenario.num_frames):
            observation, *_, info = env.step(policy(observation))
            infos.append(info | {"start": start})
        episodes.append(infos)
    return {key: np.array([[info[key] for info in infos] for infos in episodes]) for key in episodes[0][0]}


def test_ping_pongs_and_the_percentile_of_a_run():
    result = evaluate(["channel", "oracle"], episodes=3, num_frames=40)
    frames = played(gym.make("DPS-v0", num_frames=40), make_policy("channel"), range(3))
    stations = np.concatenate([frames["start"][:, :1], frames["association"]], axis=1)
    counts = np.apply_along_axis(count_ping_pongs, 1, stations, 9).sum(axis=-1)
    assert counts.any()
    np.testing.assert_allclose(result.per_episode("channel", "ping_pongs"), counts.mean(axis=1))
    expected = np.quantile(frames["regret_db"], 0.95, method="inverted_cdf")
    assert result.mean("channel", "regret_p95_db").mean == pytest.approx(expected, rel=0.006)
    assert result.mean("oracle", "regret_p95_db") == (0, 0, 0)


def follows_the_users(observation):
    return np.arange(7) <= observation["present"].sum() // 4


def test_a_sleep_policy_alone_is_set_against_both_references():
    result = evaluate(follows_the_users, "DPS-Sleep-v0", 3, num_frames=12)
    env = gym.make("DPS-Sleep-v0", num_frames=12)
    own, ample, best = (
        played(env, policy, range(3))
        for policy in (follows_the_users, make_policy("always_on"), make_policy("hindsight"))
    )
    expected = {
        "loss_w": own["loss_w"].mean(),
        "excess_loss": own["loss_w"].sum() / best["loss_w"].sum() - 1,
        "power_saving": 1 - own["power_w"].sum() / ample["power_w"].sum(),
        "demand_missed": own["shortfall"].sum() / own["present"].sum(),
        "num_awake": own["awake"].sum(axis=-1).mean(),
        "wakes_per_hour": own["wakes"].sum() / (3 * 12 * 10 / 3600),
    }
    for metric, value in expected.items():
        mean, low, high = result.mean("follows_the_users", metric)
        assert low < mean == pytest.approx(value)
        assert mean < high
    assert f"{100 * expected['excess_loss']:.1f} [" in str(result)


def test_a_policy_that_takes_a_references_name_does_not_stand_for_it():
    result = evaluate({"hindsight": "random"}, "DPS-Sleep-v0", 2, num_frames=4)
    assert (
        result.mean("hindsight", "excess_loss").mean
        > 0
        == result.mean("hindsight (built-in)", "excess_loss").mean
    )


def test_past_12_bss_there_is_a_saving_and_no_excess():
    result = evaluate("random", "DPS-Sleep-v0", 2, num_frames=3, num_bs=19, reward="power")
    assert list(result.policies) == ["random", "always_on"]
    assert np.isnan(result.mean("random", "excess_loss").mean)
    assert "hindsight is left out" in str(result)
    assert "saving %" in str(result)
    assert "excess %" not in str(result)


@pytest.mark.parametrize(
    ("policy", "env", "message"),
    [
        ("channel", "DPS-Sleep-v0", "is for the association task"),
        (make_policy("channel"), "DPS-Sleep-v0", "is for the association task"),
        ("always_on", "DPS-v0", "is for the sleep task"),
        ("location", "DPS-Reports-v0", "distance_m, which sensing='reports' hides"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused_in_one_line(policy, env, message):
    with pytest.raises(InputError, match=message) as refusal:
        evaluate(policy, env)
    assert "\n" not in str(refusal.value)


def test_a_name_of_two_tasks_follows_the_environment():
    oracle = make_policy("oracle")
    assert oracle.privileged
    for env, key in [("DPS-Sleep-v0", "oracle_action"), ("DPS-v0", "association")]:
        frames = played(gym.make(env, num_frames=3), oracle, [0])
        np.testing.assert_array_equal(frames.get("awake", frames[key]), frames["oracle_action"])
    assert evaluate(oracle, "DPS-Sleep-v0", 1, num_frames=2).policies["Oracle"].privileged


def test_an_overloaded_run_names_a_load_that_works():
    command = "bench --policy channel --episodes 3 --set num_frames=4 --env DPS-TwoCell-v0"
    run = CliRunner().invoke(app, f"{command} --set num_users=9")
    assert "dps inspect" in run.stdout
    advice = run.stderr.partition("With ")[2].partition(", the oracle")[0]
    assert "--set num_users=" in advice
    mended = CliRunner().invoke(app, f"{command} {advice}")
    assert (mended.exit_code, "dps inspect" in mended.stdout) == (0, False)
