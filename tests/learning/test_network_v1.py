"""The symmetries of version 1 of the network, and its two forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_observations import random_observation

from baselines.association.learned.features import (
    CHANNEL_FEATURES,
    EDGE_KINDS,
    FEATURES,
    MAX_SENDERS,
    make_graph,
)
from baselines.association.learned.network_v1 import logits, random_weights
from baselines.association.learned.versions import with_features
from dps_env import GAIN_FLOOR_DB

WEIGHTS = random_weights(FEATURES, width=8, num_layers=3, seed=0)
WEIGHTS["input.serving"] += 0.3
WEIGHTS["output.serving"] += 0.1

sizes = st.tuples(st.sampled_from([1, 2, 10, MAX_SENDERS + 5]), st.integers(1, 8), st.integers(1, 5))
seeds = st.integers(0, 2**32)


def scores(observation):
    return logits(WEIGHTS, make_graph(observation, FEATURES))


def torch_scores(observation):
    torch = pytest.importorskip("torch")
    from baselines.association.learned.training import TORCH, as_tensors

    weights = {name: torch.from_numpy(array) for name, array in WEIGHTS.items()}
    return logits(weights, as_tensors(make_graph(observation, FEATURES)), TORCH).numpy()


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-4, atol=1e-4)


@settings(max_examples=20, deadline=None)
@given(sizes, seeds)
def test_numpy_and_torch_agree(size, seed):
    observation = random_observation(size, seed)
    assert scores(observation).dtype == np.float32
    assert_close(torch_scores(observation), scores(observation))


@pytest.mark.parametrize("form", [scores, torch_scores])
@settings(max_examples=20, deadline=None)
@given(sizes, seeds)
def test_scores_follow_the_order_of_users_and_stations(form, size, seed):
    observation, rng = random_observation(size, seed), np.random.default_rng(seed)
    users, stations = rng.permutation(size[0]), rng.permutation(size[1])
    shuffled = {
        key: value[users] if value.ndim == 1 else value[users][:, stations]
        for key, value in observation.items()
    }
    assert_close(form(shuffled), form(observation)[users][:, stations])


@settings(max_examples=20, deadline=None)
@given(sizes, seeds)
def test_units_and_a_rotation_of_the_antennas_change_nothing(size, seed):
    observation, rng = random_observation(size, seed), np.random.default_rng(seed)
    unitary, _ = np.linalg.qr(rng.normal(size=(size[2], size[2], 2)) @ [1, 1j])
    real, imaginary = np.split(observation["channel"], 2, axis=-1)
    turned = (real + 1j * imaginary) @ unitary
    changed = observation | {key: observation[key] - 90 for key in ("gain_db", "mean_gain_db")}
    changed["channel"] = np.concatenate([turned.real, turned.imag], axis=-1)
    assert_close(scores(changed), scores(observation))


@settings(max_examples=20, deadline=None)
@given(sizes, seeds)
def test_an_absent_user_and_a_dead_station_change_nothing(size, seed):
    observation = random_observation(size, seed)
    padded = {
        key: np.pad(
            value,
            [(0, 1), (0, 1), (0, 0)][: value.ndim],
            constant_values=GAIN_FLOOR_DB if key.endswith("gain_db") else 0,
        )
        for key, value in observation.items()
    }
    assert_close(scores(padded)[:-1, :-1], scores(observation))


def test_edges_are_the_correlations_of_users_at_one_station():
    observation = random_observation((3, 2, 4), seed=1)
    edges = make_graph(observation, FEATURES).edges.reshape(2, 3, EDGE_KINDS, 3)
    direction = observation["channel"][..., :4] + 1j * observation["channel"][..., 4:]
    for station, user, other in np.ndindex(2, 3, 3):
        overlap = abs(np.vdot(direction[user, station], direction[other, station])) ** 2
        assert_close(edges[station, user, :, other], [0] * 3 if user == other else [1, overlap, overlap**3])


def test_rival_features_match_least_squares():
    observation = random_observation((7, 2, 4), seed=4)
    observation["action_mask"][:] = 1
    observation["gain_db"] = observation["gain_db"] / 5 + [0, 20]
    nodes = dict(zip(CHANNEL_FEATURES, make_graph(observation, CHANNEL_FEATURES).nodes[0].T, strict=True))
    strength_db = observation["gain_db"][:, 0] - observation["gain_db"][:, 1]
    direction = observation["channel"][:, 0, :4] + 1j * observation["channel"][:, 0, 4:]
    for user in range(7):
        rivals = [other for other in np.argsort(-strength_db) if other != user]
        assert_close(nodes["rival_2"][user], max(np.log(10 ** (strength_db[rivals[1]] / 10)), -6) / 2 + 1)
        for ranks in ("1", "1_2", "1_2_3", "1_2_4"):
            span = direction[[rivals[int(rank) - 1] for rank in ranks.split("_")]].T
            (residual,) = np.linalg.lstsq(span, direction[user])[1]
            assert_close(nodes[f"apart_from_{ranks}"][user], np.log(residual + 3e-3) / 1.5 + 0.7)


def test_a_crowded_station_hears_its_strongest_users():
    observation = random_observation((MAX_SENDERS + 9, 2, 2), seed=2)
    observation["action_mask"][:] = 1
    observation["gain_db"][:, 1] = 60
    senders = make_graph(observation, FEATURES).senders[0, :, 0]
    assert set(senders) == set(np.argsort(observation["gain_db"][:, 0])[-MAX_SENDERS:])


@pytest.mark.parametrize("users", [5, MAX_SENDERS + 2])
def test_a_batch_equals_its_members(users):
    members = [random_observation((users, 3, 2), seed) for seed in range(3)]
    batch = {key: np.stack([member[key] for member in members]) for key in members[0]}
    assert_close(scores(batch), [scores(member) for member in members])


def test_new_features_start_without_effect():
    plain = random_weights(CHANNEL_FEATURES, width=8, num_layers=3, seed=0)
    observation = random_observation((6, 4, 2), seed=3)
    grown = logits(with_features(plain, FEATURES), make_graph(observation, FEATURES))
    assert_close(grown, logits(plain, make_graph(observation, CHANNEL_FEATURES)))
