import itertools
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines.association.beliefs import Beliefs, Draws
from baselines.association.search import Search
from dps_env import GAIN_FLOOR_DB, Problem, Solver, evaluate, make_policy, solve


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(["sum_power", "margin"]))
def test_the_search_ends_where_enumeration_finds_no_better_single_move(seed, objective):
    rng = np.random.default_rng(seed)
    # With four draws there is one stage, so no move is dropped early.
    problem = Problem(rng.normal(size=(4, 3, 3, 4)).view(complex) * rng.lognormal(size=(3, 3, 1)), 3)
    start, links = rng.integers(3, size=3), np.ones((3, 3), dtype=bool)
    loss_db = {
        each: solve(problem, objective, each).cost_db.mean() + 0.3 * (each != start).sum()
        for each in itertools.product(range(3), repeat=3)
    }
    search = Search(
        Solver(problem, objective), Draws(problem.channel), links, 0.3 * (1 - np.eye(3)[start]), start
    )
    search.descend(np.argwhere(np.eye(3)[start] == 0))
    rivals = [loss for each, loss in loss_db.items() if (each != search.best).sum() <= 1]
    assert loss_db[tuple(search.best)] <= min(*rivals, loss_db[tuple(start)]) + 2e-4


def test_racing_finds_nearly_all_that_enumeration_gains():
    rng, found_db, possible_db = np.random.default_rng(0), 0, 0
    everything, links = np.array(list(itertools.product(range(3), repeat=4))), np.ones((4, 3), dtype=bool)
    for _ in range(20):
        draws = rng.normal(size=(64, 4, 3, 4)).view(complex) * rng.lognormal(size=(4, 3, 1))
        solver = Solver(Problem(draws, 3))
        loss_db = solver.solve(draws, association=everything[:, None]).cost_db.mean(axis=1).reshape([3] * 4)
        search = Search(solver, Draws(draws), links, np.zeros((4, 3)), everything[0])
        search.descend(np.argwhere(links))
        found_db += loss_db.flat[0] - loss_db[tuple(search.best)]
        possible_db += loss_db.flat[0] - loss_db.min()
    assert found_db > 0.97 * possible_db


@pytest.mark.parametrize("fading", ["gauss_markov", "jakes", "block"])
def test_aged_draws_have_the_mean_and_the_spread_of_the_true_channel(fading):
    env = gym.make("DPS-Handover-v0", fading=fading, num_users=300, num_frames=1, reward="power").unwrapped
    observation, _ = env.reset(seed=0)
    draws = Beliefs(env.world, 100, np.random.default_rng(0)).from_channels(observation).channel
    surprise = (env.problem.channel - draws.mean(axis=0)) / draws.std(axis=0)
    assert np.mean(np.abs(surprise) ** 2) == pytest.approx(1, abs=0.08)


def test_draws_fit_the_reports():
    env = gym.make("DPS-Reports-v0", num_antennas=64, noise_w=0.3, reward="power").unwrapped
    observation, _ = env.reset(seed=0)
    draws = Beliefs(env.world, 400, np.random.default_rng(0)).from_reports(observation, 1, 0, 5).channel
    gain_db = 10 * np.log10(np.linalg.norm(draws, axis=-1) ** 2 / 0.3).mean(axis=0)
    reported_db = observation["mean_gain_db"]
    expected_db = np.where(reported_db > GAIN_FLOOR_DB, reported_db, np.sort(reported_db)[:, -4, None] - 5)
    np.testing.assert_allclose(gain_db, expected_db, atol=1)


@pytest.mark.parametrize("env", ["DPS-v0", "DPS-HetNet-v0"])
def test_with_known_channels_and_free_handovers_it_is_the_oracle(env):
    assert evaluate("planner", env, episodes=2, num_frames=5).mean("planner").mean < 0.01


@pytest.mark.parametrize("env_id", ["DPS-Reports-v0", "DPS-Handover-v0"])
def test_the_planner_needs_only_the_observation_and_the_constants(env_id):
    env = gym.make(env_id, reward="power").unwrapped
    observation, _ = env.reset(seed=1)
    names = "scenario", "sinr_target_db", "noise_w", "max_power_w", "weights", "report_weight", "has_fading"
    constants = SimpleNamespace(**{name: getattr(env.world, name) for name in names})
    without_frames = SimpleNamespace(unwrapped=SimpleNamespace(world=constants, episode_seed=1))
    actions = []
    for given_env in (env, without_frames):
        policy = make_policy("planner", num_draws=8)
        policy.reset(given_env)
        actions.append(policy(observation))
    np.testing.assert_array_equal(*actions)


def test_planning_beats_the_handover_rule_and_knowing_the_gains_beats_planning():
    names = ["a3", "planner(num_draws=32)", "informed_planner(num_draws=32)"]
    result = evaluate(names, "DPS-Reports-v0", episodes=12, num_frames=8, report_error_db=6)
    rule, planner, informed = (result.mean(name, "reward").mean for name in names)
    assert rule < planner < informed
