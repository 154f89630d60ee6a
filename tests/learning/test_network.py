"""The quotes against linear algebra and the solver, and the network's symmetries."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_observations import random_observation

from baselines.association.learned import quotes
from baselines.association.learned.network import logits, random_weights
from baselines.association.learned.quotes import PowerControl
from baselines.association.learned.shortlist import CHOICES, GROUPS, Shortlister
from dps_env import GAIN_FLOOR_DB, Scenario, solve
from dps_env.world import World

WEIGHTS = random_weights(tuple(GROUPS), width=8, num_layers=2, seed=0)
RANGE_DB = 20, 35

sizes = st.tuples(st.sampled_from([1, 2, 10]), st.integers(1, 8), st.integers(1, 5))
seeds = st.integers(0, 2**32)
quick = settings(max_examples=15, deadline=None, derandomize=True)


def world_of(observation, **changes):
    users, stations, parts = observation["channel"].shape[-3:]
    size = {"num_users": users, "num_bs": stations, "num_antennas": parts // 2}
    return World(Scenario(**size | {"csi_delay": 1, "handover_cost_db": 0.5, "max_power_w": 1e3} | changes))


def scores(observation, **changes):
    """(K, Q), with 0 at the links that are not on a shortlist."""
    graph = Shortlister(world_of(observation, **changes), GROUPS)(observation)
    listed = logits(WEIGHTS, graph)[..., None] * graph.filled
    return (listed * graph.incidence.reshape(*graph.prior.shape, -1)).sum(axis=-2)


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=2e-3, atol=2e-3)


@quick
@given(sizes, seeds)
def test_the_passed_share_is_the_quadratic_form_of_the_inverse_covariance(size, seed):
    users, count, antennas = size
    rng = np.random.default_rng(seed)
    directions = rng.normal(size=(antennas, users, count, 2)) @ [1, 1j]
    directions /= np.linalg.norm(directions, axis=0)
    received = 10 ** rng.uniform(-3, 5, (users, count))
    found = quotes._passed_share(directions.astype(np.complex64), received.astype(np.float32))
    for index in range(count):
        links = directions[..., index]
        covariance = np.eye(antennas) + (links * received[:, index]) @ links.conj().T
        expected = np.vecdot(links, np.linalg.solve(covariance, links), axis=0).real
        np.testing.assert_allclose(found[:, index], expected, rtol=1e-3)


def test_many_rounds_would_reach_the_optimum_of_the_solver(monkeypatch):
    monkeypatch.setattr(quotes, "CHANNEL_ROUNDS", 60)
    network = {"weights": [1, 2, 3, 1, 2, 3, 1], "sinr_target_db": [3, 9] * 5, "noise_w": [0.01, 0.03] * 5}
    envs = gym.make_vec("DPS-v0", 4, num_frames=1, reward="power", **network)
    seen, world = envs.reset(seed=1_500_000)[0], envs.unwrapped.world
    last = PowerControl(world).from_channels(seen["gain_db"], seen["channel"], seen["action_mask"] > 0).last
    optimum = solve(envs.unwrapped.problem)
    assert (last.argmin(axis=-1) == optimum.association).all()
    budget = world.weights @ world.max_power_w
    np.testing.assert_allclose(budget * last.min(axis=-1).sum(axis=-1), optimum.value, rtol=1e-3)


def test_the_quotes_from_mean_gains_approach_the_optimum_for_many_antennas(monkeypatch):
    monkeypatch.setattr(quotes, "MEAN_ROUNDS", 60)
    envs = gym.make_vec("DPS-v0", 1, num_frames=1, reward="power", num_bs=1, num_users=24, num_antennas=64)
    seen = envs.reset(seed=1_500_000)[0]
    last = PowerControl(envs.unwrapped.world).from_means(seen["mean_gain_db"], seen["action_mask"] > 0).last
    assert last.sum() == pytest.approx(solve(envs.unwrapped.problem).value[0], rel=0.1)


@quick
@given(sizes, seeds)
def test_the_shortlist_holds_distinct_candidates_and_the_serving_station(size, seed):
    observation = random_observation(size, seed, RANGE_DB)
    graph = Shortlister(world_of(observation), GROUPS)(observation)
    for user, allowed in enumerate(observation["action_mask"] > 0):
        listed = graph.stations[user, graph.filled[user, :, 0] > 0]
        assert allowed[listed].all()
        assert len(set(listed)) == len(listed) == min(CHOICES, allowed.sum())
        serving = observation["serving"][user].argmax()
        assert (serving in listed) == allowed[serving]


@quick
@given(sizes, seeds)
def test_numpy_and_torch_agree(size, seed):
    torch = pytest.importorskip("torch")
    from baselines.association.learned.training import TORCH, as_tensors

    observation = random_observation(size, seed, RANGE_DB)
    graph = Shortlister(world_of(observation), GROUPS)(observation)
    weights = {name: torch.from_numpy(array) for name, array in WEIGHTS.items()}
    assert logits(WEIGHTS, graph).dtype == np.float32
    assert_close(logits(weights, as_tensors(graph), TORCH).numpy(), logits(WEIGHTS, graph))


@quick
@given(sizes, seeds)
def test_scores_follow_the_order_of_users_and_stations(size, seed):
    observation, rng = random_observation(size, seed, RANGE_DB), np.random.default_rng(seed)
    users, stations = rng.permutation(size[0]), rng.permutation(size[1])
    shuffled = {
        key: value[users] if value.ndim == 1 else value[users][:, stations]
        for key, value in observation.items()
    }
    assert_close(scores(shuffled), scores(observation)[users][:, stations])


@quick
@given(sizes, seeds)
def test_units_and_a_rotation_of_the_antennas_change_nothing(size, seed):
    observation, rng = random_observation(size, seed, RANGE_DB), np.random.default_rng(seed)
    unitary, _ = np.linalg.qr(rng.normal(size=(size[2], size[2], 2)) @ [1, 1j])
    real, imaginary = np.split(observation["channel"], 2, axis=-1)
    turned = (real + 1j * imaginary) @ unitary
    changed = observation | {key: observation[key] - 60 for key in ("gain_db", "mean_gain_db")}
    changed["channel"] = np.concatenate([turned.real, turned.imag], axis=-1)
    assert_close(scores(changed, max_power_w=1e9, weights=7), scores(observation))


@quick
@given(sizes, seeds)
def test_an_absent_user_changes_nothing(size, seed):
    observation = random_observation(size, seed, RANGE_DB)
    padded = {
        key: np.concatenate([value, np.full_like(value[:1], GAIN_FLOOR_DB if "gain" in key else 0)])
        for key, value in observation.items()
    }
    assert_close(scores(padded)[:-1], scores(observation))


@pytest.mark.parametrize("size", [(10, 7, 4), (9, 3, 1), (1, 2, 3), (30, 12, 8)])
def test_a_batch_equals_its_members_to_the_last_bit(size):
    members = [random_observation(size, seed, RANGE_DB) for seed in range(5)]
    batch = {key: np.stack([member[key] for member in members]) for key in members[0]}
    np.testing.assert_array_equal(scores(batch), [scores(member) for member in members])
