"""The frame's optimum and the episode's plan, against enumeration, dynamic programming and SciPy's milp."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import LinearConstraint, linear_sum_assignment, milp
from scipy.special import xlogy

from dps_env import InputError, Rates, make_policy
from dps_env.scenario import load_scenario
from dps_env.tasks.rate.rates import seat_costs
from dps_env.tasks.rate.rows import price_seats
from dps_env.world import World


class Patchy:
    """A path loss with zero links, so that some users are out of coverage for a while."""

    def __init__(self, scenario, layout, rng):
        self.rng = rng

    def gain(self, position_m, distance_m):
        return (self.rng.random(distance_m.shape) < 0.7) * (200 / (distance_m + 10)) ** 4


SMALL = {
    "task": "rate",
    "speed_mps": [50, 300],
    "shadowing_db": 6,
    "failure_sinr_db": -3,
    "failure_gap_s": 0.12,
}
KINDS = [
    {},
    {"traffic": "on_off", "dwell_s": 0.2, "traffic_profile": [0.6]},
    {"clustering": "nearest", "cluster_size": 1},
    {"path_loss": Patchy},
    {"handover_gap_s": 0.2, "failure_gap_s": 0.01, "max_efficiency": 1},
]


def model(world, seed):
    """The docs' formulas, link by link: ln R (T, K, Q), the cost of leaving each link, and the first BSs."""
    scenario = world.scenario
    frames, antennas = world.episode(seed).next_frames(scenario.num_frames), scenario.num_antennas
    x = world.max_power_w * frames.mean_gain / (antennas * world.noise_w[:, None])
    s = x / (x @ (1 - np.eye(scenario.num_bs)) + 1)
    rate = scenario.bandwidth_hz * np.minimum(np.log2(1 + antennas * s), scenario.max_efficiency) / 1e6
    gap_s = np.where(
        s < 10 ** (scenario.failure_sinr_db / 10), scenario.failure_gap_s, scenario.handover_gap_s
    )
    start = np.where(frames.candidates[0].any(axis=1), (x[0] * frames.candidates[0]).argmax(axis=1), -1)
    with np.errstate(divide="ignore"):
        return np.log(rate * frames.candidates), gap_s / scenario.frame_s, start


def associations(value):
    return list(itertools.product(*(np.flatnonzero(row > -np.inf).tolist() or [-1] for row in value)))


def fairness(value, association):
    return sum(value[k, q] - np.log(list(association).count(q)) for k, q in enumerate(association) if q >= 0)


def gaps(leaving, before, after):
    return sum(
        leaving[k, a] for k, (a, b) in enumerate(zip(before, after, strict=True)) if a != b and min(a, b) >= 0
    )


def played(env, seed, policy):
    observation, _ = env.reset(seed=seed)
    getattr(policy, "reset", id)(env)
    infos = []
    for _ in range(env.unwrapped.scenario.num_frames):
        observation, reward, _, _, info = env.step(policy(observation))
        infos.append(info | {"reward": reward})
    return infos


@st.composite
def tiny(draw):
    users, stations = draw(st.integers(1, 4)), draw(st.integers(1, 3))
    powers = draw(st.lists(st.sampled_from([0.02, 1, 5]), min_size=stations, max_size=stations))
    sizes = {
        "num_users": users,
        "num_bs": stations,
        "max_power_w": powers,
        "num_frames": draw(st.integers(1, 6)),
    }
    return gym.make("DPS-v0", **SMALL | sizes | draw(st.sampled_from(KINDS))), draw(st.integers(0, 999))


@settings(max_examples=60)
@given(tiny())
def test_a_step_scores_as_the_formulas_say_against_the_best_of_all_associations(case):
    env, seed = case
    value, leaving, before = model(env.unwrapped.world, seed)
    env.action_space.seed(seed)
    for t, info in enumerate(played(env, seed, lambda _: env.action_space.sample())):
        chosen, users = info["association"], len(before)
        assert tuple(chosen) in associations(value[t])
        best = max(fairness(value[t], each) for each in associations(value[t]))
        own = fairness(value[t], chosen) - gaps(leaving[t], before, chosen)
        assert (info["utility"], info["oracle_utility"]) == pytest.approx((own / users, best / users))
        assert info["reward"] == pytest.approx((own - best) / users, abs=1e-9)
        assert np.log(info["rate_mbps"][chosen >= 0]).sum() == pytest.approx(fairness(value[t], chosen))
        for k in np.flatnonzero(chosen >= 0):
            moved = [
                np.where(np.arange(users) == k, q, chosen) for q in np.flatnonzero(value[t, k] > -np.inf)
            ]
            missed = max(fairness(value[t], chosen) - max(fairness(value[t], each) for each in moved), -5)
            gap = gaps(leaving[t, [k]], before[[k]], chosen[[k]])
            assert info["user_reward"][k] == pytest.approx(missed - gap, abs=1e-9)
        before = chosen


@settings(max_examples=60)
@given(tiny())
def test_the_plan_and_its_bound_enclose_a_dynamic_program_over_all_associations(case):
    env, seed = case
    value, leaving, start = model(env.unwrapped.world, seed)
    totals = {tuple(start): 0.0}
    for t in range(len(value)):
        totals = {
            now: fairness(value[t], now)
            + max(total - gaps(leaving[t], was, now) for was, total in totals.items())
            for now in associations(value[t])
        }
    best, policy = max(totals.values()) / len(start), make_policy("hindsight")
    own = sum(info["utility"] for info in played(env, seed, policy))
    assert own - 1e-9 <= best <= policy.bound_utility + 1e-9
    assert own == pytest.approx(best, abs=1e-3)


def by_milp(value, leaving, start):
    """Variables: each link in each frame, whether it is left, and each seat of each BS."""
    frames, users, stations = value.shape
    size, allowed, one = value.size, (value > -np.inf).ravel(), sparse.identity
    present = (value > -np.inf).any(axis=-1)
    seat_cost = np.diff(xlogy(np.arange(users + 1), np.arange(users + 1)))
    cost = [-np.where(allowed, value.ravel(), 0), (leaving * present[..., None]).ravel()]
    cost.append(np.broadcast_to(seat_cost[:, None], value.shape).ravel())
    per_user = sparse.kron(one(frames * users), np.ones((1, stations)))
    per_bs = sparse.kron(one(frames), sparse.kron(np.ones((1, users)), one(stations)))
    first = np.zeros(value.shape)
    first[0] = start[:, None] == np.arange(stations)
    step = one(size) - sparse.eye(size, k=-users * stations)
    constraints = [
        LinearConstraint(
            sparse.hstack([per_user, 0 * per_user, 0 * per_user]), present.ravel(), present.ravel()
        ),
        LinearConstraint(sparse.hstack([step, one(size), 0 * step]), first.ravel()),
        LinearConstraint(sparse.hstack([per_bs, 0 * per_bs, -per_bs]), 0, 0),
    ]
    upper, whole = np.concatenate([allowed, np.ones(2 * size)]), np.repeat([1, 0, 0], size)
    found = milp(
        np.concatenate(cost),
        constraints=constraints,
        integrality=whole,
        bounds=(0, upper),
        options={"mip_rel_gap": 0},
    )
    assert found.success
    return -found.fun / users


@pytest.mark.parametrize("kind", [*KINDS[:2], {"clustering": "nearest"}, KINDS[3]], ids=str)
def test_the_plan_and_its_bound_enclose_the_optimum_of_milp(kind):
    sizes = {
        "layout": "hetnet",
        "num_bs": 6,
        "num_users": 16,
        "num_frames": 20,
        "speed_mps": [5, 40],
        "hotspots": 2,
    }
    world = World(load_scenario(**SMALL | sizes | kind))
    for seed in range(2):
        best, plan = by_milp(*model(world, seed)), Rates(world).best_plan(seed)
        assert plan.utility - 1e-6 <= best <= plan.bound_utility + 1e-6
        assert plan.gap < 1e-3


def test_the_oracle_of_the_preset_equals_an_assignment_to_seats():
    env = gym.make("DPS-Rate-v0", num_frames=25, traffic="on_off", dwell_s=1)
    value = model(env.unwrapped.world, 0)[0]
    seat_cost = np.diff(xlogy(np.arange(41), np.arange(41)))
    for frame, info in zip(value, played(env, 0, make_policy("oracle")), strict=True):
        seats = (frame[info["association"] >= 0, :, None] - seat_cost).reshape(info["present"], -1)
        assert 126 * info["oracle_utility"] == pytest.approx(seats[linear_sum_assignment(seats, True)].sum())
        assert fairness(frame, info["association"]) == pytest.approx(126 * info["oracle_utility"])


@pytest.mark.parametrize("name", ["random", "channel", "a3", "pricing", "oracle", "hindsight"])
def test_no_policy_exceeds_the_bound_on_the_preset(name):
    env = gym.make("DPS-Rate-v0", num_frames=15)
    plan = Rates(env.unwrapped.world).best_plan(3)
    total = sum(info["utility"] for info in played(env, 3, make_policy(name)))
    assert total <= plan.bound_utility < plan.utility + 15 * 5e-4
    assert (total == pytest.approx(plan.utility, abs=1e-9)) == (name == "hindsight")


def test_bad_input_to_the_tools_is_named():
    rates = Rates(World(load_scenario("DPS-Rate-v0", num_frames=10**6)))
    with pytest.raises(InputError, match=r"may have 24,\d+ frames.*num_frames is 1,000,000"):
        rates.best_plan(0)
    with pytest.raises(InputError, match="value must be finite"):
        rates.best_association(np.full((126, 42), np.nan))
    with pytest.raises(InputError, match=r"mean_gain must .* \(126, 42\)"):
        rates.sinr(np.ones((42, 126)))
    with pytest.raises(InputError, match="task='rate'"):
        Rates(World(load_scenario()))


@pytest.mark.parametrize("seed", range(5))
def test_a_seat_is_priced_at_what_the_best_answer_of_the_others_loses(seed):
    rng, (users, stations) = np.random.default_rng(seed), (7, 3)
    log_rate, home = rng.uniform(0, 2, (users, stations)), rng.integers(stations, size=users)
    load, cost, price = np.bincount(home, minlength=stations), seat_costs(users), np.empty((users, stations))
    outlook = log_rate, np.ones_like(price), home, home, log_rate[:, 0], load
    price_seats.py_func(outlook, np.ones_like(price), cost, np.empty((stations, users + 2)), price)

    is_own = home[:, None] == np.arange(stations)
    value = log_rate + 0.4 * is_own
    net = value - cost[load + 1 - is_own]
    for user, station in np.ndindex(users, stations):
        bids = np.delete(value[:, station] - np.delete(net, station, axis=1).max(axis=1), user)
        groups = np.array(list(itertools.product([0, 1], repeat=users - 1)))
        without, beside = ((groups @ bids - cost.cumsum()[groups.sum(axis=1) + n]).max() for n in (0, 1))
        assert price[user, station] == pytest.approx(without - beside)
