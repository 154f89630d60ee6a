"""Serving sets in the environment, against Python's sets, enumeration and SINRs recomputed from the beams."""

import itertools
import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dps_env import InputError, Scenario, solve
from dps_env.results.ping_pongs import Rejoins
from dps_env.tasks.association import ranked_sets

ID = "DPS-CellFree-v0"
SMALL = {"num_bs": 7, "num_users": 4, "num_frames": 6}
# Users come and go, change their clusters, and may have fewer candidates than a set holds.
RESTLESS = {
    "traffic": "on_off",
    "dwell_s": 2.0,
    "frame_s": 1.0,
    "clustering": "nearest",
    "handover_cost_db": 0.5,
}
SEEDS = st.integers(0, 10**6)


def members(association):
    return [set(row) - {-1} for row in np.reshape(association, (len(association), -1)).tolist()]


def sinr_of(problem, solution):
    beams = np.zeros((problem.num_users, problem.num_bs + 1, problem.num_antennas), complex)
    np.put_along_axis(beams, solution.association[..., None], solution.beamformers, axis=1)
    received = np.abs(np.einsum("iqm,jqm->ij", problem.channel.conj(), beams[:, :-1])) ** 2
    errors = problem.error_variance @ (np.abs(beams[:, :-1]) ** 2).sum(axis=(0, 2))
    return received.diagonal() / (received.sum(axis=1) - received.diagonal() + errors + problem.noise_w)


@settings(max_examples=25)
@given(SEEDS, st.integers(2, 4), st.integers(1, 7), st.sampled_from(["max_min", "sum_power"]))
def test_a_step_follows_the_rules_for_sets(seed, size, cluster, objective):
    keywords = SMALL | RESTLESS | {"serving_bs": size, "cluster_size": cluster, "objective": objective}
    env, rng = gym.make(ID, **keywords).unwrapped, np.random.default_rng(seed)
    observation, _ = env.reset(seed=seed)
    for frame in range(6):
        problem, before, action = env.problem, members(env.serving), rng.integers(7, size=(4, size))
        action = env.oracle_action().reshape(4, size) if frame == 3 else action
        allowed = [set(np.flatnonzero(row)) for row in observation["action_mask"]]
        nearest = np.where(observation["action_mask"], observation["distance_m"], np.inf).argmin(axis=1)
        expected = [
            (set(action[i]) & allowed[i]) or (before[i] & allowed[i]) or ({nearest[i]} & allowed[i])
            for i in range(4)
        ]
        assert env.action_masks().reshape(4, size, 7)[:, -1].tolist() == observation["action_mask"].tolist()
        observation, reward, _, _, info = env.step(action if frame % 2 else action.ravel())

        assert info["association"].tolist() == [sorted(each) + [-1] * (size - len(each)) for each in expected]
        assert [set(np.flatnonzero(row)) for row in observation["serving"]] == expected
        assert info["bs_load"].tolist() == [sum(q in each for each in expected) for q in range(7)]
        assert info["handovers"] == sum(len(expected[i] - before[i]) for i in range(4) if before[i])
        assert info["invalid_actions"] == sum(
            q not in allowed[i] for i in range(4) if allowed[i] for q in action[i]
        )
        assert reward == -(info["regret_db"] + 0.5 * info["handovers"])
        if not (present := np.array([bool(each) for each in allowed])).any():
            assert (info["min_efficiency"], reward) == (0, 0)
            continue
        own = solve(problem, objective, info["association"], serving_bs=size)
        best = solve(problem, objective, serving_bs=size)
        assert info["min_efficiency"] == pytest.approx(
            np.log2(1 + sinr_of(problem, own)[present].min()), abs=1e-4
        )
        assert info["regret_db"] == pytest.approx(own.cost_db - best.cost_db, abs=2e-5)
        assert info["regret_db"] == 0 or frame != 3
        assert members(info["oracle_action"].reshape(4, size)[present]) == members(best.association[present])


@pytest.mark.parametrize("reward", ["regret", "power"])
def test_no_action_beats_the_oracle(reward):
    network = {"num_bs": 4, "num_users": 3, "serving_bs": 2, "wrap_around": False, "reward": reward}
    actions = np.array(list(itertools.product(itertools.combinations(range(4), 2), repeat=3)))
    envs = gym.make_vec(ID, len(actions), num_frames=1, **network)
    envs.reset(seed=[3] * len(actions))
    best = envs.unwrapped.oracle_action()[0]
    rates = envs.step(actions)[4]["min_efficiency"]
    assert actions[rates.argmax()].ravel().tolist() == best.tolist()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"serving_bs": 20}, "serving_bs must be .* 19; got 20"),
        ({"serving_bs": 0}, "serving_bs must"),
        ({"objective": "margin"}, "objective='margin' is not solved with serving_bs=3"),
        ({"num_bs": 91, "serving_bs": 6}, "7,998,766,776 sets.* limit is 20,833,333.* cluster_size=35"),
        ({"observation": "ranked", "num_choices": 2}, "num_choices must be at least serving_bs = 3"),
        ({"observation": "ranked", "num_choices": 20}, "1,140 sets to rank; the limit is 1,000"),
        ({"pilot_power_w": -1.0}, "pilot_power_w must"),
        ({"pilot_power_w": math.nan}, "pilot_power_w must"),
        ({"task": "sleep", "num_bs": 7}, "needs objective='sum_power'"),
        ({"task": "sleep", "num_bs": 7, "objective": "sum_power"}, "needs serving_bs=1"),
    ],
)
def test_a_bad_setting_is_refused_by_name(keywords, message):
    with pytest.raises(InputError, match=message):
        Scenario(ID, **keywords)


@pytest.mark.parametrize("setting", [{"serving_bs": 2}, {"objective": "max_min"}, {"pilot_power_w": 1.0}])
def test_the_rate_task_refuses_what_needs_beams(setting):
    with pytest.raises(InputError, match=f"{next(iter(setting))}=.* needs beams"):
        Scenario("DPS-Rate-v0", **setting)


@pytest.mark.parametrize("action", [[0] * 4, [[0] * 4] * 3, [0] * 11 + [7], [0] * 11 + [-1]])
def test_a_bad_action_changes_nothing(action):
    env = gym.make(ID, **SMALL).unwrapped
    env.reset(seed=0)
    before = env.serving
    with pytest.raises(InputError, match=r"action .*serving_bs=3 BS indices"):
        env.step(action)
    assert (env.serving.tolist(), env.frame_index) == (before.tolist(), 0)


@settings(max_examples=20)
@given(SEEDS, st.integers(1, 7), st.sampled_from([0.0, 0.5]))
def test_a_number_stands_for_its_set_among_the_strongest(seed, cluster, price_db):
    keywords = SMALL | RESTLESS | {"cluster_size": cluster, "handover_cost_db": price_db}
    plain, ranked = gym.make(ID, **keywords), gym.make(ID, observation="ranked", num_choices=4, **keywords)
    (seen, _), _, rng = plain.reset(seed=seed), ranked.reset(seed=seed), np.random.default_rng(seed)
    for _ in range(6):
        offers = []
        for gain_db, allowed, serving in zip(
            seen["gain_db"], seen["action_mask"], seen["serving"], strict=True
        ):
            order = sorted(np.flatnonzero(allowed), key=lambda q: -gain_db[q])
            kept = sorted(order, key=lambda q: not (price_db and serving[q]))[:4]
            offers.append([set(each) for each in itertools.combinations(kept, 3)] or [set(kept)])
        masks = ranked.unwrapped.action_masks().reshape(4, 4)
        assert masks.sum(axis=1).tolist() == [len(each) for each in offers]
        action, best = rng.integers(4, size=4), members(plain.unwrapped.oracle_action().reshape(4, 3))
        action = np.where(imitates := rng.random(4) < 0.5, ranked.unwrapped.oracle_action(), action)
        observation, reward, _, _, info = ranked.step(action)
        assert observation in ranked.observation_space
        for i, chosen in enumerate(members(info["association"])):
            assert chosen in offers[i] if price_db else chosen == offers[i][action[i] * masks[i, action[i]]]
            assert not imitates[i] or len(chosen & best[i]) == max(len(each & best[i]) for each in offers[i])
        seen, expected, *_ = plain.step(
            [[*each, *each, *each, 0, 0, 0][:3] for each in members(info["association"])]
        )
        assert reward == expected


@settings(max_examples=10)
@given(SEEDS)
def test_the_quality_of_a_set_is_that_of_an_mmse_receiver(seed):
    env = gym.make(ID, observation="ranked", **SMALL).unwrapped
    rows, problem = env.reset(seed=seed)[0].reshape(4, -1), env.problem
    channel = problem.channel / np.sqrt(problem.noise_w)[:, None, None]
    gain = np.linalg.norm(channel, axis=-1) ** 2
    power = 1 / np.sort(gain)[:, -3:].sum(axis=1)
    power *= problem.max_power_w.sum() / power.sum()
    floor = 1 + power @ (problem.error_variance / problem.noise_w[:, None])
    for i, row in enumerate(rows):
        gains = []
        for stations in map(list, itertools.combinations(np.argsort(-gain[i])[:6], 3)):
            stacked = channel[:, stations].reshape(4, -1)
            others = (stacked.T * power * (np.arange(4) != i)) @ stacked.conj() + np.diag(
                floor[stations].repeat(2)
            )
            gains.append(np.vdot(stacked[i], np.linalg.solve(others, stacked[i])).real)
        quality = row[-40:].reshape(20, 2)[:, ranked_sets.QUALITY]
        np.testing.assert_allclose(quality, 2 * (np.array(gains) / max(gains)) ** 2, atol=1e-3)


@given(SEEDS, st.integers(1, 29), st.sampled_from([0.1, 0.25, 1.0]))
def test_a_bs_that_rejoins_within_a_second_is_a_ping_pong(seed, cut, frame_s):
    rng = np.random.default_rng(seed)
    sets = rng.permuted(np.tile(np.arange(7), (31, 4, 1)), axis=-1)[..., :3]
    sets[rng.random((31, 4)) < 0.3, 2], sets[rng.random((31, 4)) < 0.1] = -1, -1
    expected, left_at = np.zeros(31, int), [{} for _ in range(4)]
    for frame, i in itertools.product(range(1, 31), range(4)):
        before, now = members(sets[frame - 1])[i], members(sets[frame])[i]
        expected[frame] += sum((frame - left_at[i].get(q, -99)) * frame_s < 0.999 for q in now - before)
        left_at[i] = left_at[i] | dict.fromkeys(before - now, frame) if now else {}
    flat = sets.reshape(31, 1, 12)
    counter = Rejoins(Scenario(ID, frame_s=frame_s, **SMALL), flat[0])
    counts = np.concatenate([counter(flat[1 : 1 + cut]), counter(flat[1 + cut :])])
    assert counts[:, 0].tolist() == expected[1:].tolist()
