"""The sleep task's losses and observations, against the public solver's beams."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st

from dps_env import InputError, Problem, SleepLosses, solve
from dps_env.tasks.sleep import rows

UNEQUAL = {
    "num_bs": 3,
    "num_users": 7,
    "num_antennas": 2,
    "idle_power_w": [260, 100, 30],
    "sleep_power_w": [52, 0, 30],
    "power_slope": [4.7, 2, 8],
    "max_power_w": [40, 5, 1],
    "wake_energy_j": [6000, 100, 0],
    "sinr_target_db": [5, 0, 10, 5, -5, 2, 8],
    "dwell_s": 20,
    "traffic_profile": [0.6],
}


def started(seed=0, **keywords):
    env = gym.make("DPS-Sleep-v0", **keywords).unwrapped
    return env, env.reset(seed=seed)[0]


def loss_from_beams(scenario, frame, awake):
    """Without waking. The BSs that sleep are cut out of the problem, and the rates come from the beams."""
    idle_w, asleep_w, slope = (
        np.full(len(awake), value)
        for value in (scenario.idle_power_w, scenario.sleep_power_w, scenario.power_slope)
    )
    on, served = awake > 0, frame.usable[:, awake > 0].any(axis=1)
    power_w, shortfall = (
        idle_w[on].sum() + asleep_w[~on].sum(),
        float((frame.usable.any(axis=1) & ~served).sum()),
    )
    if served.any():
        channel, noise_w, target = (
            frame.channel[served][:, on],
            frame.noise_w[served],
            frame.sinr_target[served],
        )
        limits = frame.max_power_w[on], slope[on], frame.usable[served][:, on]
        best = solve(Problem(channel, frame.sinr_target_db[served], noise_w, *limits))
        heard = np.abs(np.einsum("ijm,jm->ij", channel[:, best.association].conj(), best.beamformers)) ** 2
        sinr = np.diag(heard) / (heard.sum(axis=1) - np.diag(heard) + noise_w)
        power_w += slope[on][best.association] @ (np.abs(best.beamformers) ** 2).sum(axis=1)
        shortfall += (1 - np.log1p(sinr) / np.log1p(target)).sum()
    return power_w + scenario.outage_price_w * shortfall, shortfall


@pytest.mark.parametrize("keywords", [UNEQUAL, UNEQUAL | {"clustering": "nearest", "cluster_size": 1}])
def test_the_loss_and_the_reward_follow_from_the_beams(keywords, monkeypatch):
    monkeypatch.setattr("dps_env.envs.blocks.MAX_BLOCK_FRAMES", 7)
    env, _ = started(num_frames=30, **keywords)
    sets, before, shortfalls = SleepLosses(env.world).all_sets(), np.ones(3), []
    for frame in range(30):
        losses = [loss_from_beams(env.scenario, env.problem, awake) for awake in sets]
        (loss_w, shortfall), awake, best = losses[frame * 3 % 8], sets[frame * 3 % 8], env.oracle_action()
        _, reward, _, truncated, info = env.step(awake)
        loss_w += (awake > before) @ np.array([600, 10, 0])
        assert info["loss_w"] == pytest.approx(loss_w, rel=1e-5) == info["power_w"] + 500 * info["shortfall"]
        assert info["shortfall"] == pytest.approx(shortfall, abs=1e-4)
        assert info["oracle_loss_w"] == pytest.approx(min(losses)[0], rel=1e-5) == losses[best @ [1, 2, 4]][0]
        assert (
            reward == pytest.approx(-info["regret_w"] / 390) == (info["oracle_loss_w"] - info["loss_w"]) / 390
        )
        assert (info["wakes"], info["num_awake"], truncated) == (
            (awake > before).sum(),
            awake.sum(),
            frame == 29,
        )
        assert info["oracle_action"].tolist() == best.tolist()
        assert not info["bs_power_w"][awake == 0].any()
        before, shortfalls = awake, [*shortfalls, info["shortfall"]]
    assert 0 in shortfalls
    assert any(shortfall % 1 for shortfall in shortfalls)


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.integers(1, 6),
    st.sampled_from([1, 2, 4]),
    st.sampled_from([-10, 5, 25, list(range(-5, 15, 2))]),
    st.sampled_from([0, 500, 1e5]),
    st.sampled_from([1e-3, 40]),
)
def test_pruning_never_loses_the_best_set(seed, num_bs, antennas, target_db, price_w, limit_w):
    sizes = {"num_bs": num_bs, "num_users": 10, "num_antennas": antennas, "max_power_w": limit_w}
    world = gym.make(
        "DPS-Sleep-v0", sinr_target_db=target_db, outage_price_w=price_w, **sizes
    ).unwrapped.world
    frames, losses = world.episode(seed).next_frames(4), SleepLosses(world)
    links = frames.channel, frames.candidates
    table_w = np.array([losses.price(*links, frame, losses.all_sets()).loss_w for frame in range(4)])
    assert (losses._lower_bounds_w(*links) <= table_w * (1 + 1e-12)).all()
    np.testing.assert_allclose(losses.best_sets(*links)[1], table_w.min(axis=1), rtol=1e-12)


def test_the_agent_sees_the_frame_before_the_one_that_is_scored(monkeypatch):
    monkeypatch.setattr("dps_env.envs.blocks.MAX_BLOCK_FRAMES", 3)
    env, seen = started(num_frames=8, dwell_s=10)
    frames = env.world.episode(0).next_frames(9)
    lead_in = solve(env.problem.replace(channel=frames.channel[0], candidates=None))
    np.testing.assert_allclose(seen["bs_power_w"], lead_in.bs_power_w, rtol=1e-2)
    assert seen["awake"].all()
    assert seen["bs_load"].sum() == seen["present"].sum()
    for frame in range(8):
        present = frames.nearest[frame] >= 0
        gain = (np.abs(frames.channel[frame][present]) ** 2).sum(axis=-1) / env.world.noise_w[0]
        np.testing.assert_array_equal(seen["present"], present)
        np.testing.assert_allclose(seen["gain_db"][present], 10 * np.log10(gain), atol=1e-4)
        assert complex(*seen["time_of_day"]) == pytest.approx(np.exp(2j * np.pi * frames.time_of_day[frame]))
        np.testing.assert_array_equal(env.problem.channel, frames.channel[frame + 1])
        seen, _, _, _, info = env.step(np.arange(7) % 2 == frame % 2)
        for key in ("awake", "bs_load", "bs_power_w"):
            np.testing.assert_allclose(seen[key], info[key], rtol=1e-6)


def test_all_asleep_and_nobody_present_are_ordinary_frames():
    env, _ = started(traffic_profile=[0], num_frames=2)
    assert env.step([0] * 7)[1::3][0] == 0
    info = env.step([1] + [0] * 6)[4]
    assert (info["loss_w"], info["oracle_loss_w"], info["feasible"]) == (260 + 6 * 52 + 600, 7 * 52, True)
    env, _ = started(traffic="full", reward="power", num_frames=1)
    observation, reward, _, _, info = env.step([0] * 7)
    assert (info["loss_w"], info["shortfall"], reward) == (7 * 52 + 500 * 20, 20, -info["loss_w"] / 1820)
    assert observation in env.observation_space
    assert not [key for key in info if "oracle" in key or "regret" in key]


def test_a_number_stands_for_the_set_of_its_bits():
    (numbered, _), (plain, _) = started(action="discrete", num_frames=3), started(num_frames=3)
    assert numbered.action_space == gym.spaces.Discrete(128)
    for number in (0b0000101, 127, 0):
        best = numbered.oracle_action()
        assert best == plain.oracle_action() @ 2 ** np.arange(7)
        *outcome, info = plain.step([(number >> q) & 1 for q in range(7)])
        assert data_equivalence(numbered.step(number), (*outcome, info | {"oracle_action": best}), exact=True)
    numbered.reset()
    with pytest.raises(InputError, match="from 0 to 127"):
        numbered.step(128)


def test_the_rows_follow_their_definitions():
    (env, _), (plain, _) = started(observation="rows", traffic="full"), started(traffic="full")
    awake = np.array([1, 0, 1, 1, 0, 0, 1])
    table, seen = env.step(awake)[0].reshape(7, -1), plain.step(awake)[0]
    gain, gamma = 10 ** (seen["mean_gain_db"].astype(float) / 10), 10**0.5
    share = gamma / (1 + gamma) / 4
    np.testing.assert_allclose(table[:, [rows.AWAKE, rows.LOAD]], np.c_[2 * awake - 1, seen["bs_load"] / 4])
    for q in range(7):
        for start, state in ((rows.WITH_BS, 1), (rows.WITHOUT_BS, 0)):
            heard = gain * np.where(np.arange(7) == q, state, awake)
            best, count = heard.max(axis=1), heard.any(axis=0).sum()
            load = share * np.bincount(heard.argmax(axis=1), minlength=7)
            expected = [
                2 * load[q],
                4 * 20 * share / count - 2,
                2 * load.max() - 1,
                2 + np.log10((gamma / best).sum() / (40 * count) + 1e-4),
                8 * share * (heard.sum(axis=1) / best - 1).sum() / count,
                0,
            ]
            np.testing.assert_allclose(table[q, start : start + 6], expected, atol=1e-4)


@pytest.mark.parametrize("action", [[1] * 6, [2] + [1] * 6, [-1] * 7, [0.5] * 7, 3, None, ["1"] * 7])
def test_a_wrong_action_changes_nothing(action):
    (env, _), (untouched, _) = started(num_frames=2), started(num_frames=2)
    with pytest.raises(InputError, match="1 for each BS that is awake"):
        env.step(action)
    assert data_equivalence(env.step(np.ones(7, "f")), untouched.step([1] * 7), exact=True)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"idle_power_w": -1}, "idle_power_w"),
        ({"wake_energy_j": [1, -1]}, r"wake_energy_j\[1\]"),
        ({"power_slope": [1, 2]}, "a list of num_bs = 7"),
        ({"sleep_power_w": [0] * 6 + [300]}, "cannot draw more than an idle one"),
        ({"objective": "margin"}, "needs objective='sum_power'"),
        ({"observation": "ranked"}, "Use 'rows'"),
        ({"observe": ["serving"]}, "observe"),
        ({"num_bs": 13}, "limited to 12 BSs.*With reward='power'"),
        ({"num_bs": 13, "reward": "power", "action": "discrete"}, "rules out .*action='discrete'"),
    ],
)
def test_bad_settings_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make("DPS-Sleep-v0", **keywords)


def test_the_power_reward_works_at_any_size():
    env, _ = started(num_bs=37, num_users=40, reward="power", num_frames=1)
    awake = np.arange(37) % 3 == 0
    expected_w = loss_from_beams(env.scenario, env.problem, awake)[0]
    assert env.step(awake)[4]["loss_w"] == pytest.approx(expected_w, rel=1e-5)
    with pytest.raises(InputError, match="limited to 12 BSs"):
        env.oracle_action()


@pytest.mark.parametrize(
    ("frames", "awake"), [(2, [[1] * 7]), (0, [1] * 7), (0, [[2] * 7]), ([0, 0], [[1] * 7])]
)
def test_prices_are_refused_for_frames_or_sets_that_do_not_exist(frames, awake):
    world = started(num_frames=1)[0].world
    made = world.episode(0).next_frames(2)
    with pytest.raises(InputError, match="must be"):
        SleepLosses(world).price(made.channel, made.candidates, frames, awake)
