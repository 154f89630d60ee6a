"""The baselines with serving sets, max-min and estimated channels."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines.association.beliefs import Beliefs
from dps_env import InputError, evaluate, make_policy

ID = "DPS-CellFree-v0"
SMALL = {"num_bs": 7, "num_users": 5, "num_frames": 4}


def started(name, seed=0, **keywords):
    env = gym.make(ID, **SMALL | keywords)
    observation, policy = env.reset(seed=seed)[0], make_policy(name)
    policy.reset(env)
    return env, observation, policy


@pytest.mark.parametrize(
    "name", ["random", "location", "channel", "pricing", "greedy", "stale_oracle", "oracle"]
)
@pytest.mark.parametrize("cluster", [2, 5])
def test_each_set_is_as_full_as_the_candidates_allow(name, cluster):
    env, observation, policy = started(
        name, clustering="nearest", cluster_size=cluster, traffic="on_off", dwell_s=0.1
    )
    for _ in range(4):
        sizes = np.minimum(observation["action_mask"].sum(axis=1), 3)
        action = policy(observation)
        assert action in env.action_space
        observation, *_, info = env.step(action)
        assert ((info["association"] >= 0).sum(axis=1).tolist(), info["invalid_actions"]) == (
            sizes.tolist(),
            0,
        )


@pytest.mark.parametrize(("name", "key", "sign"), [("channel", "gain_db", -1), ("location", "distance_m", 1)])
def test_the_simple_rules_take_the_first_three(name, key, sign):
    _, observation, policy = started(name)
    taken = np.take_along_axis(sign * observation[key], policy(observation).reshape(5, 3), axis=1)
    assert taken.tolist() == np.sort(sign * observation[key])[:, :3].tolist()


def test_prices_even_out_the_loads():
    env, observation, strongest = started("channel", num_users=14)
    loads = {}
    for weight in (0, 1e4):
        policy = make_policy("pricing", load_weight=weight)
        policy.reset(env)
        loads[weight] = np.bincount(policy(observation), minlength=7)
    assert loads[0].tolist() == np.bincount(strongest(observation), minlength=7).tolist()
    assert loads[1e4].tolist() == [6] * 7 != loads[0].tolist()


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_greedy_equals_its_definition(seed):
    env, observation, policy = started("greedy", seed)
    problem = env.unwrapped.problem
    channel, errors = problem.channel / problem.noise_w[0] ** 0.5, problem.error_variance / problem.noise_w[0]

    def gain(i, stations):
        stacked = channel[:, stations].reshape(5, -1)
        others = sum(power[j] * np.outer(stacked[j], stacked[j].conj()) for j in range(5) if j != i)
        covariance = others + np.diag((1 + power @ errors)[stations].repeat(2))
        return np.vdot(stacked[i], np.linalg.solve(covariance, stacked[i])).real

    power, sets = np.zeros(5), [[] for _ in range(5)]
    for _ in range(4):
        power = np.array([1 / gain(i, np.argsort(-observation["gain_db"][i])[:3]) for i in range(5)])
        power *= problem.max_power_w.sum() / power.sum()
    for i, _ in itertools.product(range(5), range(3)):
        sets[i].append(max((gain(i, [*sets[i], q]), q) for q in range(7) if q not in sets[i])[1])
    assert policy(observation).reshape(5, 3).tolist() == sets


@pytest.mark.parametrize("size", [1, 3])
def test_without_a_delay_the_stale_oracle_is_the_oracle(size):
    result = evaluate("stale_oracle", ID, 3, serving_bs=size, pilot_power_w=1e-4, **SMALL)
    assert result.mean("stale_oracle", "regret_db").mean < 1e-4


def test_hindsight_and_the_planner_use_the_errors():
    tiny = {"num_bs": 3, "num_users": 3, "wrap_around": False, "num_frames": 6, "serving_bs": 1}
    result = evaluate(["hindsight", "planner"], ID, 4, pilot_power_w=1e-5, handover_cost_db=1e-6, **tiny)
    assert result.mean("hindsight", "regret_db").mean < 1e-4
    assert result.mean("planner", "regret_db").mean < 1e-3


def test_draws_have_the_power_and_the_errors_of_the_estimates():
    env, observation, _ = started("channel", mobility="static", fading="block", pilot_power_w=1e-4)
    world = env.unwrapped.world
    draws = Beliefs(world, 3000, np.random.default_rng(0)).from_mean_gains(observation["mean_gain_db"])
    frames = world.episode(0).next_frames(3000)
    np.testing.assert_allclose(draws.channel.std(axis=(0, 3)), frames.channel.std(axis=(0, 3)), rtol=0.05)
    np.testing.assert_allclose(draws.error_variance, frames.error_variance, rtol=1e-4)


@pytest.mark.parametrize(
    "name", ["hysteresis", "load_aware", "a3", "planner", "informed_planner", "hindsight", "learned"]
)
def test_a_policy_of_single_bss_refuses_sets(name):
    with pytest.raises(InputError, match=f"{name} .* cannot play serving_bs=3"):
        started(name)


@pytest.mark.parametrize(("name", "objective"), [("learned", "max_min"), ("greedy", "margin")])
def test_a_policy_refuses_an_objective_that_it_cannot_play(name, objective):
    with pytest.raises(InputError, match=f"objective='{objective}'"):
        started(name, serving_bs=1, objective=objective)
