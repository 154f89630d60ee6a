"""`pilot_power_w` on every kind of id, against simulated pilots and the public solver."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from typer.testing import CliRunner

from dps_env import (
    FIRST_TRAINING_SEED,
    InputError,
    Scenario,
    SleepLosses,
    Solver,
    evaluate,
    make_policy,
    solve,
)
from dps_env.cli import app
from dps_env.evaluation.load import EPISODES, feasible_share
from dps_env.scenario import load_scenario
from dps_env.world import World
from dps_env.world.recording import record_episode

SLEEP = {
    "num_bs": 3,
    "num_users": 5,
    "power_slope": [4.7, 2, 8],
    "max_power_w": [40, 5, 1],
    "traffic_profile": [0.8],
    "pilot_power_w": 1e-3,
    "num_frames": 3,
}


def test_the_estimates_have_the_statistics_of_simulated_pilots():
    fixed = {"mobility": "static", "fading": "block", "num_users": 3, "num_bs": 2, "csi_delay": 1}
    world, rng = (
        World(Scenario(pilot_power_w=0.05, noise_w=[0.01, 0.1, 0.003], **fixed)),
        np.random.default_rng(0),
    )
    frames, true = (world.episode(0, estimates=each).next_frames(5000) for each in (True, False))
    noise = rng.normal(size=(5000, 3, 2, 8)).view(complex) * np.sqrt(world.noise_w / 2)[:, None, None]
    received = np.sqrt(0.05) * true.channel + noise

    def mean(values):
        return values.mean(axis=(0, 3), keepdims=True)

    fitted = received * mean(true.channel * received.conj()) / mean(np.abs(received) ** 2)
    for estimate in (frames.channel, frames.seen_channel):
        np.testing.assert_allclose(mean(np.abs(estimate) ** 2), mean(np.abs(fitted) ** 2), rtol=0.1)
    errors = mean(np.abs(true.channel - fitted) ** 2)[0, ..., 0]
    np.testing.assert_allclose(frames.error_variance[7], errors, rtol=0.05)


@pytest.mark.parametrize("env_id", ["DPS-v0", "DPS-Margin-v0", "DPS-Reports-v0", "DPS-Handover-v0"])
def test_the_score_counts_the_errors(env_id, short_blocks):
    envs = [gym.make(env_id, num_users=5, pilot_power_w=pilot).unwrapped for pilot in (0.1, 1e12, None)]
    for env in envs:
        env.reset(seed=1)
    for _ in range(4):
        problem, objective, action = envs[0].problem, envs[0].scenario.objective, envs[2].oracle_action()
        weak, strong, known = (env.step(action)[4] for env in envs)
        assert weak["cost_db"] == pytest.approx(solve(problem, objective, action).cost_db, abs=0.01)
        assert weak["oracle_cost_db"] == pytest.approx(solve(problem, objective).cost_db, abs=1e-9)
        assert weak["oracle_cost_db"] > known["oracle_cost_db"] + 0.1
        assert strong["cost_db"] == pytest.approx(known["cost_db"], abs=0.01)


@pytest.mark.parametrize("more", [{}, {"csi_delay": 2, "traffic": "on_off"}, {"sensing": "reports"}])
def test_a_replay_estimates_the_recorded_channels_once(more, tmp_path):
    env, path = gym.make("DPS-CellFree-v0", num_bs=7, num_frames=3, **more).unwrapped, tmp_path / "e.npz"
    record_episode(path, env.world, 5, "DPS-CellFree-v0")
    replay = gym.make("DPS-v0", channels=path).unwrapped
    assert data_equivalence(env.reset(seed=5), replay.reset(seed=0))
    for _ in range(3):
        assert data_equivalence(env.step(action := env.oracle_action()), replay.step(action))


def test_a_link_that_appears_in_a_file_can_serve_at_once(tmp_path):
    channel = np.random.default_rng(0).normal(size=(4, 2, 3, 4)).view(complex)
    channel[:2, 0] = 0
    np.savez(path := tmp_path / "own.npz", channel=channel)
    own = {"channels": path, "channels_axes": "frame,user,bs,antenna", "csi_delay": 1}
    result = evaluate(["channel", "stale_oracle"], episodes=1, pilot_power_w=1.0, serving_bs=2, **own)
    assert result.mean("channel", "served_fraction").mean == 1


def test_the_search_for_a_load_counts_the_errors():
    keywords = {"num_users": 4, "num_frames": 2, "pilot_power_w": 3e-3}
    played = evaluate("oracle", episodes=EPISODES, seed=FIRST_TRAINING_SEED, jobs=1, **keywords)
    share = played.mean("oracle", "feasible_rate").mean
    assert feasible_share(Scenario(**keywords)) == pytest.approx(share)
    assert 0.1 < share < 0.9


def sleep_loss_w(problem, awake):
    """Without waking, from the public solver on the BSs that are awake."""
    on, present = np.array(awake, bool), problem.usable.any(axis=1).sum()
    if not on.any():
        return 3 * 52 + 500 * present
    cut = {name: getattr(problem, name)[:, on] for name in ("channel", "candidates", "error_variance")}
    best = solve(problem.replace(**cut, max_power_w=problem.max_power_w[on], weights=problem.weights[on]))
    target = problem.sinr_target[0]
    missed = 1 - np.log1p(best.served_fraction * target) / np.log1p(target)
    return np.where(on, 260, 52).sum() + best.value + 500 * present * missed


@pytest.mark.parametrize("seed", range(4))
def test_the_optima_of_the_sleep_task_stay_exact(seed):
    env, sets = (
        gym.make("DPS-Sleep-v0", **SLEEP).unwrapped,
        np.array(list(itertools.product([0, 1], repeat=3))),
    )
    env.reset(seed=seed)
    table_w = []
    for frame in range(3):
        table_w.append([sleep_loss_w(env.problem, awake) for awake in sets])
        info = env.step(sets[seed + frame + 1])[4]
        assert info["loss_w"] == pytest.approx(table_w[-1][seed + frame + 1] + 600 * info["wakes"], rel=1e-5)
        assert info["oracle_loss_w"] == pytest.approx(min(table_w[-1]), rel=1e-5)
    least_w = min(
        np.array(table_w)[range(3), plan].sum() + 600 * (np.diff(sets[[7, *plan]], axis=0) > 0).sum()
        for plan in itertools.product(range(8), repeat=3)
    )
    result = evaluate("hindsight", "DPS-Sleep-v0", 1, seed, references=False, **SLEEP)
    assert 3 * result.mean("hindsight").mean == pytest.approx(least_w, rel=1e-5)


def test_the_stale_oracle_of_the_sleep_task_repeats_the_last_best_set():
    env, policy = gym.make("DPS-Sleep-v0", **SLEEP | {"num_frames": 30}), make_policy("stale_oracle")
    env.reset(seed=0)
    policy.reset(env)
    for _ in range(30):
        observation, *_, info = env.step([1, 1, 1])
        assert policy(observation).tolist() == info["oracle_action"].tolist()


def test_estimates_are_not_solved_without_their_errors():
    world = World(Scenario("DPS-Sleep-v0", **SLEEP))
    frames = world.episode(0).next_frames(1)
    for method in (Solver(world).solve, SleepLosses(world).best_sets):
        with pytest.raises(InputError, match=r"pilot_power_w.*error_variance"):
            method(frames.channel, frames.candidates)
        with pytest.raises(InputError, match="error_variance must be finite"):
            method(frames.channel, frames.candidates, error_variance=-1)


def test_sets_are_chosen_on_estimates_of_a_file_of_gains(tmp_path):
    gain = 10 ** np.random.default_rng(0).uniform(-12, -9, (6, 3, 5))
    np.save(tmp_path / "g.npy", gain)
    source = {"gains": tmp_path / "g.npy", "gains_unit": "linear", "gains_axes": "frame,user,bs"}
    env = gym.make("DPS-CellFree-v0", num_frames=5, noise_w=1e-11, num_choices=4, **source)
    env.reset(seed=0)
    problem = env.unwrapped.problem
    np.testing.assert_allclose(problem.error_variance, gain[0] * 1e-11 / (gain[0] + 1e-11))
    info = env.step(np.tile([0, 1, 2], 3))[-1]
    searched = solve(problem, "max_min", method="exhaustive", serving_bs=3)
    assert info["oracle_cost_db"] == pytest.approx(searched.cost_db, abs=1e-5)
    assert info["regret_db"] > 0


def test_a_saved_scenario_keeps_the_pilots_off(tmp_path):
    path = tmp_path / "mine.toml"
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(9, 2, 4, 4)).view(complex))
    options = ["--env", "DPS-CellFree-v0", "--set", "pilot_power_w=None", "--save", str(path)]
    result = CliRunner().invoke(app, ["inspect", str(tmp_path / "h.npy"), *options])
    assert result.exit_code == 0, result.output
    assert load_scenario("DPS-CellFree-v0", path).pilot_power_w is None
