import copy
import itertools
import runpy
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines.sleep.learned import Learned
from dps_env import InputError, SleepLosses, make_policy

CAUSAL = ["always_on", "random", "load_threshold", "greedy_off", "stale_oracle", "smoothed", "learned"]
ROOT = Path(__file__).parents[3]


def play(policy, seed=0, **keywords):
    env = gym.make("DPS-Sleep-v0", reward="power", **keywords)
    policy, (observation, _) = (
        make_policy(policy) if isinstance(policy, str) else policy,
        env.reset(seed=seed),
    )
    policy.reset(env)
    infos = []
    for _ in range(env.unwrapped.scenario.num_frames):
        action = policy(observation)
        assert action in env.action_space
        observation, _, _, _, info = env.step(action)
        infos.append(info)
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


def every_plan(env, num_frames):
    """The total loss of each plan, and whether it has an infeasible frame, by stepping copies of `env`."""
    if not num_frames:
        yield 0.0, False
        return
    for action in itertools.product([0, 1], repeat=env.scenario.num_bs):
        info = (twin := copy.deepcopy(env)).step(action)[4]
        for loss_w, falls_short in every_plan(twin, num_frames - 1):
            yield info["loss_w"] + loss_w, falls_short or info["shortfall"] % 1 > 0


@pytest.mark.parametrize(("seed", "num_bs", "num_frames"), [(0, 2, 4), (1, 2, 4), (2, 3, 3), (3, 3, 3)])
def test_hindsight_is_the_best_of_all_plans(seed, num_bs, num_frames):
    keywords = {"num_bs": num_bs, "num_frames": num_frames, "num_users": 6, "num_antennas": 2, "dwell_s": 10}
    keywords |= {"traffic_profile": [0.5], "wake_energy_j": [3000, 500, 1500][:num_bs]}
    env = gym.make("DPS-Sleep-v0", reward="power", **keywords).unwrapped
    env.reset(seed=seed)
    losses_w, falls_short = zip(*every_plan(env, num_frames), strict=True)
    assert any(falls_short)
    assert play("hindsight", seed, **keywords)["loss_w"].sum() == pytest.approx(min(losses_w), rel=1e-9)


def test_hindsight_equals_plain_dynamic_programming_on_the_full_table():
    world = gym.make("DPS-Sleep-v0").unwrapped.world
    frames, losses = world.episode(0).next_frames(61), SleepLosses(world)
    sets = losses.all_sets()
    waking_w, total_w = 600 * (sets[:, None] > sets).sum(axis=-1), np.where(sets.all(axis=1), 0, np.inf)
    for frame in range(1, 61):
        loss_w = losses.price(frames.channel, frames.candidates, frame, sets).loss_w
        total_w = (total_w + waking_w).min(axis=1) + loss_w
    assert play("hindsight", num_frames=60)["loss_w"].sum() == pytest.approx(total_w.min(), rel=1e-9)


@settings(max_examples=20)
@given(
    st.integers(0, 10**6),
    st.fixed_dictionaries(
        {
            "num_bs": st.integers(1, 5),
            "num_users": st.integers(1, 12),
            "wake_energy_j": st.sampled_from([0, 6000]),
            "outage_price_w": st.sampled_from([0, 50, 5000]),
            "csi_delay": st.sampled_from([0, 1]),
        }
    ),
    st.booleans(),
)
def test_no_policy_beats_hindsight(seed, keywords, clustered):
    keywords |= {"num_frames": 8, "dwell_s": 20} | (
        {"clustering": "nearest", "cluster_size": 1} if clustered else {}
    )
    best_w = play("hindsight", seed, **keywords)["loss_w"].sum()
    for name in [*CAUSAL, "oracle"]:
        assert play(name, seed, **keywords)["loss_w"].sum() >= best_w * (1 - 1e-9)


def test_the_stale_oracle_plays_the_oracle_s_last_set_and_smoothed_can_be_made_into_it():
    oracle, stale = (play(name, num_frames=30)["awake"] for name in ("oracle", "stale_oracle"))
    np.testing.assert_array_equal(stale[1:], oracle[:-1])
    np.testing.assert_array_equal(play("smoothed(weight=1, wake_share=0)", num_frames=30)["awake"], stale)


def test_greedy_off_stops_where_no_single_bs_pays_to_switch_off():
    world = gym.make("DPS-Sleep-v0").unwrapped.world
    frames, losses = world.episode(0).next_frames(10), SleepLosses(world)
    for frame, awake in enumerate(play("greedy_off(margin=0, wake_share=0)", num_frames=10)["awake"]):
        sets = np.vstack([awake, (awake - np.eye(7, dtype=int))[awake > 0]])
        assert losses.price(frames.channel, frames.candidates, frame, sets).loss_w.argmin() == 0


@pytest.mark.parametrize(("users", "awake"), [(20, 7), (9, 4), (1, 1)])
def test_load_threshold_settles_at_its_load(users, awake):
    policy = "load_threshold(wake_above=0.9, sleep_below=0.6)"
    assert play(policy, traffic="full", num_users=users, num_frames=9)["num_awake"][-1] == awake


def test_learned_beats_the_heuristics_and_calls_no_solver(monkeypatch):
    def mean_w(name):
        return np.mean([play(name, seed, num_frames=120)["loss_w"] for seed in range(4)])

    others_w = min(map(mean_w, ["always_on", "load_threshold", "greedy_off"]))
    env, policy = gym.make("DPS-Sleep-v0", num_frames=1), Learned()
    observation, _ = env.reset(seed=0)
    assert mean_w("learned") < others_w
    monkeypatch.setattr("dps_env.solver.compiled.CompiledSolver.run", None)
    policy.reset(env)
    assert policy(observation).sum() < 7


@pytest.mark.parametrize("name", [*CAUSAL, "oracle", "hindsight"])
def test_past_12_bss_a_policy_plays_or_refuses_before_any_work(name):
    keywords = {"num_bs": 13, "num_frames": 2}
    if name in ("oracle", "stale_oracle", "smoothed", "hindsight"):
        with pytest.raises(InputError, match="limited to 12 BSs"):
            play(name, **keywords)
    else:
        assert np.isfinite(play(name, **keywords)["loss_w"]).all()


def test_hindsight_states_its_limit():
    with pytest.raises(InputError, match=r"1 GiB, which is [\d,]+ frames"):
        play("hindsight", num_frames=10**7)


def test_reports_leave_the_policies_that_need_no_channels():
    for name in ("load_threshold", "learned", "hindsight"):
        assert play(name, sensing="reports", num_frames=9)["num_awake"].min() < 7
    with pytest.raises(InputError, match="hides"):
        play("smoothed", sensing="reports")


def test_it_works_on_own_sites_traces_and_channels(tmp_path):
    channel = np.random.default_rng(0).normal(size=(6, 3, 2, 4)).view(complex) * 1e-5
    np.save(tmp_path / "channel.npy", channel)
    files = ROOT / "tests" / "released" / "files"
    for keywords in (
        {"sites": files / "sites.csv", "trace": files / "walks.csv"},
        {"channels": tmp_path / "channel.npy"},
    ):
        losses_w = [
            play(name, num_frames=4, frame_s=1, **keywords)["loss_w"].sum() for name in ["hindsight", *CAUSAL]
        ]
        assert min(losses_w) == pytest.approx(losses_w[0])
        assert losses_w[0] < losses_w[1]


def test_training_learns_and_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch):
    pytest.importorskip("torch")
    train = runpy.run_path(str(ROOT / "examples" / "train_sleep.py"))["train"]
    script = train.__wrapped__.__globals__
    script.update(EPISODES=6, CHECKPOINT_ROUNDS=10, BATCH=64)
    options = {"rounds": 20, "width": 8, "variety": 0.1}
    train(tmp_path / "whole", **options)

    save = script["scripting"].RunFolder.save
    with monkeypatch.context() as patch:
        patch.setattr(script["scripting"].RunFolder, "save", lambda *given: sys.exit(save(*given)))
        with pytest.raises(SystemExit):
            train(tmp_path / "broken", **options)
    train(tmp_path / "broken", **options)
    with np.load(tmp_path / "whole/weights.npz") as whole, np.load(tmp_path / "broken/weights.npz") as broken:
        np.testing.assert_equal(dict(whole), dict(broken))
    trained = play(Learned(tmp_path / "whole/weights.npz"), num_frames=100)["loss_w"].mean()
    assert trained < play("always_on", num_frames=100)["loss_w"].mean()


def test_other_weights_are_refused():
    with pytest.raises(InputError, match="has the format"):
        Learned(ROOT / "tests" / "released" / "files" / "weights-v1.npz")
