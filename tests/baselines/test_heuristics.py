import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from baselines.tuning import TUNED, with_tuned_defaults
from dps_env import GAIN_FLOOR_DB, InputError, evaluate, make_policy
from dps_env.scenario import PRESETS, load_scenario

HEURISTICS = ["hysteresis", "a3", "load_aware", "pricing"]
PLANNERS = ["planner(num_draws=6)", "informed_planner(num_draws=6)"]
ON_REPORTS = ["random", "channel", *HEURISTICS, *PLANNERS, "oracle", "hindsight"]
NAMES = [*ON_REPORTS, "location", "stale_oracle"]
IDS = [name for name in PRESETS if load_scenario(name).task == "association"]


def started(name, seed=0, **settings):
    env, policy = gym.make("DPS-v0", **settings), make_policy(name)
    observation, _ = env.reset(seed=seed)
    policy.reset(env)
    return policy, observation


@pytest.mark.parametrize(
    ("env", "settings"),
    [
        *((env, {}) for env in IDS),
        ("DPS-Handover-v0", {"traffic": "on_off", "dwell_s": 0.01, "num_users": 2, "rician_factor": 1}),
        ("DPS-Reports-v0", {"traffic": "on_off", "dwell_s": 0.1, "num_users": 3}),
        ("DPS-Reports-v0", {"clustering": "nearest", "cluster_size": 2, "report_cells": 1, "frame_s": 9}),
        ("DPS-Reports-v0", {"layout": "hetnet", "objective": "margin", "report_cells": 9}),
    ],
)
def test_all_choose_candidates_and_none_beats_the_oracle(env, settings):
    names = ON_REPORTS if load_scenario(env).sensing == "reports" else NAMES
    if load_scenario(env).serving_bs > 1:
        names = ["random", "location", "channel", "pricing", "greedy", "stale_oracle", "oracle"]
    result = evaluate(names, env, episodes=2, num_frames=6 if settings else 2, **settings)
    for name in names:
        assert result.per_episode(name, "regret_db").min() >= 0
        assert result.mean(name, "invalid_actions").mean == 0
        assert result.policies[name].privileged == name.startswith(("oracle", "hindsight", "informed"))
    assert result.mean("oracle", "regret_db").mean == 0 < result.mean("random", "regret_db").mean


def actions_of(name, env, seed):
    policy, (observation, _), actions = make_policy(name), env.reset(seed=seed), []
    policy.reset(env)
    for _ in range(12):
        actions.append(policy(observation))
        observation = env.step(actions[-1])[0]
    return np.array(actions)


@pytest.mark.parametrize("env", ["DPS-Handover-v0", "DPS-Reports-v0"])
def test_a_batch_of_episodes_gets_the_actions_of_each_alone(env):
    settings = {"num_frames": 12, "num_users": 30, "traffic": "on_off", "dwell_s": 0.5, "frame_s": 0.1}
    single, batch = gym.make(env, **settings), gym.make_vec(env, 3, **settings)
    names = ["random", *HEURISTICS, "a3(time_to_trigger_s=0.2)", "oracle"]
    for name in names + ["stale_oracle"] * (env == "DPS-Handover-v0"):
        assert make_policy(name).batched
        alone = np.stack([actions_of(name, single, seed) for seed in (5, 6, 7)], axis=1)
        np.testing.assert_array_equal(actions_of(name, batch, 5), alone, err_msg=name)


@pytest.mark.parametrize(("name", "key"), [("stale_oracle", "channel"), ("location", "distance_m")])
def test_policies_that_need_hidden_keys_refuse_reports(name, key):
    with pytest.raises(InputError, match=rf"^{name} needs {key}, which sensing='reports' hides\.$"):
        started(name, sensing="reports")
    with pytest.raises(InputError, match=rf"{key}, which sensing='reports' hides"):
        evaluate(name, "DPS-Reports-v0", episodes=1)


@pytest.mark.parametrize(
    "name",
    [
        "a3(offset_db='high')",
        "a3(hysteresis_db=-1)",
        "a3(cell_offsets_db=3)",
        "a3(cell_offsets_db=[1, 2])",
        "load_aware(max_users=0)",
        "pricing(load_exponent=11)",
        "planner(num_draws=1.5)",
        "planner(num_draws=1000000)",
    ],
)
def test_a_bad_parameter_is_named(name):
    with pytest.raises(InputError, match=name.split("(")[1].split("=")[0]):
        started(name)


@pytest.mark.parametrize("sizes", [(1, 1, 1), (1, 2, 1), (5, 1, 2)])
def test_the_smallest_networks(sizes):
    settings = dict(zip(("num_users", "num_bs", "num_antennas"), sizes, strict=True))
    result = evaluate(NAMES, "DPS-Handover-v0", episodes=1, num_frames=4, **settings)
    assert result.mean("hindsight", "reward").mean >= max(result.mean(name, "reward").mean for name in NAMES)


@pytest.mark.parametrize("objective", ["sum_power", "margin"])
def test_the_stale_oracle_is_exact_only_without_delay(objective):
    unequal = {
        "noise_w": [1e-4, 0.1] * 5,
        "weights": [9, 1, 3, 1, 1, 5, 1],
        "max_power_w": [1, 9, 1, 1, 4, 1, 1],
    }
    settings = {"episodes": 2, "num_frames": 10, "objective": objective, **unequal}
    assert evaluate("stale_oracle", **settings).mean("stale_oracle").mean < 0.01
    assert evaluate("stale_oracle", csi_delay=3, **settings).mean("stale_oracle").mean > 0.1


def test_location_never_hands_over_users_that_stand_still():
    result = evaluate(["location", "channel"], episodes=2, num_frames=10, mobility="static", fading="block")
    assert result.mean("location", "handovers").mean == 0 < result.mean("channel", "handovers").mean


def test_random_is_uniform_over_the_candidates_and_follows_the_seed():
    def draws(seed):
        policy, observation = started("random", seed, clustering="three_cell")
        return np.array([policy(observation) for _ in range(1500)]), observation["action_mask"]

    actions, mask = draws(1)
    shares = (actions[..., None] == np.arange(7)).mean(axis=0)
    np.testing.assert_allclose(shares, mask / mask.sum(axis=1, keepdims=True), atol=0.05)
    assert (draws(1)[0] == actions).all()


def test_hysteresis_waits_for_the_margin_and_the_time():
    policy, _ = started("hysteresis(margin_db=3, time_to_trigger_s=0.2)", num_users=1, num_bs=2)
    station, history = 0, []
    for lead_db, mask in [(lead, [1, 1]) for lead in (2, 2, 2, 4, 4, 2, 4, 4, 4, -2)] + [(9, [1, 0])]:
        seen = {
            "gain_db": np.array([[0.0, lead_db]]),
            "serving": np.eye(2)[[station]],
            "action_mask": np.array([mask]),
        }
        history.append(station := policy(seen)[0])
    assert history == [0] * 8 + [1, 1, 0]


def test_a3_follows_a_timeline_worked_by_hand():
    parameters = "offset_db=1, hysteresis_db=2, time_to_trigger_s=0.2, cell_offsets_db=[0, 0, 4]"
    policy, _ = started(f"a3({parameters})", num_users=1, num_bs=3)
    timeline = [
        ((10, 13, 9), 0),  # Both lead by exactly Off + Hys, which is not enough.
        ((10, 14, 9), 0),  # BS 1 starts its timer.
        ((10, 14, 10), 0),  # BS 2 starts its own, thanks to its offset.
        ((10, 13, 10), 0),  # BS 1 lapses after 0.1 s.
        ((10, 20, 10), 2),  # BS 2 has held for 0.2 s. BS 1 is stronger, but has just started again.
        ((10, 20, 10), 2),  # The handover has restarted the timers.
        ((10, 20, 10), 2),
        ((10, 20, 10), 1),
    ]
    station = 0
    for filtered_db, expected in timeline:
        seen = {"mean_gain_db": np.array([filtered_db]), "serving": np.eye(3)[[station]]}
        station = policy(seen | {"action_mask": np.ones((1, 3))})[0]
        assert station == expected


def test_a3_compares_received_powers_and_takes_a_negative_offset():
    seen = {"mean_gain_db": np.array([[10, 28]]), "serving": np.eye(2)[:1], "action_mask": np.ones((1, 2))}
    for offset_db, expected in [(0, 0), (-3, 1)]:
        name = f"a3(offset_db={offset_db}, hysteresis_db=0, time_to_trigger_s=0, power_bias=1)"
        assert started(name, num_users=1, num_bs=2, max_power_w=[100, 1])[0](seen) == [expected]


@given(st.integers(0, 10**6), st.sampled_from([0, 2]))
def test_pricing_is_optimal_and_prices_support_it(seed, exponent):
    rng = np.random.default_rng(seed)
    gain_db, mask = rng.normal([0, 5, 10], 5, (6, 3)), rng.random((6, 3)) < 0.7
    name = f"pricing(load_weight=1, load_exponent={exponent}, stay_db=0, mean_share=0)"
    policy, _ = started(name, num_users=6, num_bs=3, num_frames=1)
    action = policy({"gain_db": gain_db, "mean_gain_db": gain_db, "serving": 0 * mask, "action_mask": mask})
    covered = mask.any(axis=1)
    gain_db, mask, action = gain_db[covered], mask[covered], action[covered]
    users = np.arange(len(action))

    def cost_db(load):
        """With exponent 0, a user's rate is divided by the load of its BS."""
        return load * 10 * (np.log10(np.maximum(load, 1)) if exponent == 0 else load**2 / 32 / np.log(10))

    def utility_db(stations):
        return gain_db[users, stations].sum() - cost_db(np.bincount(stations, minlength=3)).sum()

    choices = itertools.product(*map(np.flatnonzero, mask))
    assert utility_db(action) == pytest.approx(max(utility_db(np.array(each, int)) for each in choices))

    # There are prices at which no user prefers another BS, and no BS would sell one seat more or fewer.
    load, (user, other) = np.bincount(action, minlength=3), np.nonzero(mask)
    lowest = np.where(load > 0, cost_db(load) - cost_db(load - 1), -np.inf)
    prices = linprog(
        np.zeros(3),
        np.eye(3)[action[user]] - np.eye(3)[other],
        gain_db[user, action[user]] - gain_db[user, other],
        bounds=np.c_[lowest, cost_db(load + 1) - cost_db(load)],
    )
    assert prices.success


@pytest.mark.parametrize("name", ["load_aware(max_users=1)", "pricing(load_weight=1000)"])
def test_a_full_bs_never_sends_a_user_to_one_that_it_has_not_reported(name):
    policy, _ = started(name, num_users=2, num_bs=2, sensing="reports")
    gain_db = np.array([[20, GAIN_FLOOR_DB]] * 2)
    seen = {"gain_db": gain_db, "mean_gain_db": gain_db, "serving": 0 * gain_db}
    assert policy(seen | {"action_mask": np.ones((2, 2))}).tolist() == [0, 0]


@given(st.integers(0, 10**6), st.integers(2, 3))
def test_load_aware_equals_enumeration(seed, cap):
    rng = np.random.default_rng(seed)
    gain_db, mask = rng.normal([0, 5, 10], 5, (5, 3)), rng.random((5, 3)) < 0.6
    policy, _ = started(f"load_aware(max_users={cap})", num_users=5, num_bs=3, num_frames=1)
    action = policy({"gain_db": gain_db, "serving": np.zeros((5, 3)), "action_mask": mask})
    covered = np.flatnonzero(mask.any(axis=1))

    def rank(stations):
        over_cap = np.maximum(np.bincount(stations, minlength=3) - cap, 0).sum()
        return over_cap, -gain_db[covered, stations].sum()

    choices = itertools.product(*map(np.flatnonzero, mask[covered]))
    assert mask[covered, action[covered]].all()
    assert rank(action[covered]) == pytest.approx(min(rank(np.array(each, dtype=int)) for each in choices))


@pytest.mark.parametrize(
    ("env", "policy"),
    [
        (env, policy)
        for env in IDS
        for policy in HEURISTICS
        if policy == "pricing" or load_scenario(env).serving_bs == 1
    ],
)
def test_each_id_gets_its_own_tuned_parameters(env, policy):
    scenario, name = load_scenario(env, num_frames=7, reward="power"), next(iter(TUNED[policy][env]))
    assert with_tuned_defaults(policy, scenario, {name: None}) == TUNED[policy][env]
    assert with_tuned_defaults(policy, scenario, {name: 77})[name] == 77


def test_single_bss_never_get_the_values_of_an_id_with_sets():
    scenario = load_scenario("DPS-CellFree-v0", serving_bs=1)
    assert with_tuned_defaults("pricing", scenario, {}) == TUNED["pricing"]["DPS-Urban-v0"]


def test_known_channels_never_get_the_values_of_an_id_with_reports():
    scenario = load_scenario("DPS-Reports-v0", sensing="channels")
    assert with_tuned_defaults("hysteresis", scenario, {}) == {"margin_db": 1, "time_to_trigger_s": 0}


@pytest.mark.parametrize("name", [*HEURISTICS, *PLANNERS, "stale_oracle", "oracle", "hindsight"])
def test_a_forgotten_reset_is_explained(name):
    with pytest.raises(InputError, match=r"policy\.reset\(env\)"):
        make_policy(name)({})


def test_without_positions_only_location_refuses(tmp_path):
    channel = np.random.default_rng(0).normal(size=(6, 3, 2, 4)).view(complex)
    channel[:2, 0] = channel[3] = channel[4, 1, 0] = 0
    np.save(tmp_path / "channel.npy", channel)
    settings = {"channels": tmp_path / "channel.npy", "episodes": 1}
    result = evaluate(**settings)
    assert {"location", "channel", "stale_oracle"} - set(result.policies) == {"location"}
    assert "location is left out" in str(result)
    result = evaluate([*ON_REPORTS, "stale_oracle"], csi_delay=1, handover_cost_db=1, **settings)
    assert all(result.mean(name, "invalid_actions").mean == 0 for name in result.policies)
    with pytest.raises(InputError, match="needs the positions"):
        evaluate("location", **settings)


@pytest.mark.parametrize("wrap_around", [False, True])
def test_a3_has_no_centre_cell_under_wrap_around(wrap_around):
    level = f"a3(cell_offsets_db={[0] * 7})"
    result = evaluate(["a3", level], "DPS-Reports-v0", 2, num_frames=20, wrap_around=wrap_around)
    assert (result.difference("a3", level, "loss_db").mean == 0) == wrap_around
