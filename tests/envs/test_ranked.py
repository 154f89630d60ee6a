"""The ranked view, against the dictionary observation of the same frames."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st

from dps_env import InputError
from dps_env.tasks.association import ranked

SETTINGS = st.fixed_dictionaries(
    {"num_users": st.integers(1, 8), "num_bs": st.integers(2, 7), "num_antennas": st.sampled_from([1, 4])},
    optional={
        "handover_cost_db": st.just(1),
        "sensing": st.just("reports"),
        "traffic": st.just("on_off"),
        "csi_delay": st.just(2),
        "speed_mps": st.just(400),
    },
)


def pair(num_choices=3, seed=0, **keywords):
    envs = (
        gym.make("DPS-v0", observation="ranked", num_choices=num_choices, **keywords).unwrapped,
        gym.make("DPS-v0", **keywords).unwrapped,
    )
    return *envs, *(env.reset(seed=seed)[0] for env in envs)


def choices_of(seen, count, keeps_serving):
    lists = []
    for gain_db, mask, serving in zip(seen["gain_db"], seen["action_mask"], seen["serving"], strict=True):
        places = sorted(np.flatnonzero(mask), key=lambda q: -gain_db[q])[:count]
        for own in np.flatnonzero(serving * mask * keeps_serving):
            if own not in places:
                places[-1] = own
        lists.append(places)
    return lists


@settings(max_examples=40)
@given(SETTINGS, st.integers(2, 5), st.booleans(), st.integers(0, 1000))
def test_a_rank_is_that_place_among_the_strongest_candidates(keywords, count, clustered, seed):
    keywords |= {"clustering": "nearest", "cluster_size": 2} if clustered else {}
    env, plain, rows, seen = pair(count, seed, num_frames=4, **keywords)
    env.action_space.seed(seed)
    for _ in range(4):
        assert rows in env.observation_space
        choices, ranks = choices_of(seen, count, "handover_cost_db" in keywords), env.action_space.sample()
        masks = env.action_masks().reshape(-1, count)
        assert masks.sum(axis=1).tolist() == [max(1, len(places)) for places in choices]
        best, best_ranks = plain.oracle_action(), env.oracle_action()
        for places, station, rank, mask in zip(choices, best, best_ranks, masks, strict=True):
            assert mask[rank]
            assert station not in places or places[rank] == station
        stations = [(places[rank:] or places or [0])[0] for places, rank in zip(choices, ranks, strict=True)]
        (rows, *outcome, info), (seen, *expected, plain_info) = env.step(ranks), plain.step(stations)
        assert outcome == expected
        assert data_equivalence(info, plain_info | {"oracle_action": best_ranks}, exact=True)


def test_the_features_follow_their_definitions():
    weights = np.linspace(1, 2, 7)
    env, plain, _, _ = pair(handover_cost_db=1, weights=weights, sinr_target_db=np.arange(10.0))
    plain.step(env.step(np.arange(10) % 3)[4]["association"])
    rows = env.step(np.zeros(10, int))[0].reshape(10, -1)
    seen = plain.step(env.serving)[0]
    gain_db, direction = seen["gain_db"], seen["channel"][..., :4] + 1j * seen["channel"][..., 4:]
    strength = 10 ** ((gain_db - gain_db.max(axis=1, keepdims=True)) / 10)
    home, second = gain_db.argmax(axis=1), np.sort(strength, axis=1)[:, -2]
    need_db = np.arange(10) - gain_db.max(axis=1)
    np.testing.assert_allclose(rows[:, -1], (need_db - need_db.mean()) / 10, atol=1e-5)
    for i, places in enumerate(choices_of(seen, 3, True)):
        others = np.arange(10) != i
        for row, q in zip(rows[i, :-1].reshape(3, -1), places, strict=True):
            overlap = np.abs(direction[:, q] @ direction[i, q].conj()) ** 2 * others
            rivals = others & (home == q)
            expected = {
                ranked.ON_OFFER: 1,
                ranked.GAIN: max(gain_db[i, q] - gain_db[i].max(), -30) / 5,
                ranked.MEAN_GAIN: np.clip(np.diff(seen["mean_gain_db"][i, [home[i], q]])[0], -30, 30) / 5,
                ranked.PRICE: np.log10(weights[q] / weights[home[i]]),
                ranked.SERVING: seen["serving"][i, q],
                ranked.SERVED: seen["serving"][others, q].sum() / 2,
                ranked.RIVALS: rivals.sum() / 2,
                ranked.SOFT_RIVALS: strength[others, q].sum() / 2,
                ranked.MOBILE_RIVALS: (rivals & (second > second[i])).sum() / 2,
                ranked.RIVAL_NEED: np.log10(
                    0.01 + others * strength[:, q] @ 10 ** ((need_db - need_db[i]) / 10)
                ),
                ranked.OVERLAP: 2 * overlap[rivals].sum(),
                ranked.SOFT_OVERLAP: 2 * overlap @ strength[:, q],
                ranked.LARGEST_OVERLAP: 2 * overlap[rivals].max(initial=0),
            }
            np.testing.assert_allclose(row, [expected[column] for column in range(len(row))], atol=1e-4)


def test_a_row_has_one_length_at_every_size_and_an_absent_user_has_zeros():
    for keywords in ({"num_users": 1, "num_bs": 1}, {"num_users": 27, "num_bs": 19, "num_antennas": 8}):
        assert pair(**keywords)[2].shape == (40 * keywords["num_users"],)
    _, _, rows, seen = pair(traffic="on_off", traffic_profile=[0.5])
    present = seen["action_mask"].any(axis=1)
    assert 0 < present.sum() < 10
    np.testing.assert_array_equal(rows.reshape(10, -1).any(axis=1), present)


@pytest.mark.parametrize("rank", [3, -1])
def test_a_rank_out_of_range_changes_nothing(rank):
    env, untouched = pair()[0], pair()[0]
    with pytest.raises(InputError, match="a rank for each user, from 0 to 2"):
        env.step([rank] + [0] * 9)
    assert data_equivalence(env.step([1] * 10), untouched.step([1] * 10), exact=True)
