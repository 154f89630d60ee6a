"""The compiled solver against enumeration, closed forms and its own beams."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hard_frames import assert_beams_deliver, gaussian, hard_problems
from hypothesis import given, settings
from hypothesis import strategies as st

from dps_env import ConvergenceWarning, Problem, set_num_threads, solve
from dps_env.solver.solution import TOLERANCE_DB

both_objectives = pytest.mark.parametrize("objective", ["sum_power", "margin"])


@both_objectives
@settings(max_examples=250)
@given(hard_problems())
def test_oracle_equals_enumeration(objective, problem):
    best, enumerated = solve(problem, objective), solve(problem, objective, method="exhaustive")
    assert best.status == enumerated.status == "optimal"
    assert best.cost_db == pytest.approx(enumerated.cost_db, abs=TOLERANCE_DB[objective])
    assert best.lower_bound_db <= enumerated.cost_db + 1e-7
    assert_beams_deliver(problem, best, objective)


@both_objectives
@given(hard_problems(max_users=9, max_bs=6), st.integers(0, 2**32))
def test_no_association_beats_the_oracle(objective, problem, seed):
    best, rng = solve(problem, objective), np.random.default_rng(seed)
    associations = (rng.random((20, *problem.usable.shape)) + problem.usable + problem.candidates).argmax(
        axis=-1
    )
    batch = problem.replace(channel=np.broadcast_to(problem.channel, (20, *problem.channel.shape)))
    assert (solve(batch, objective, associations).cost_db >= best.lower_bound_db - 1e-7).all()
    assert_beams_deliver(problem, best, objective)
    assert_beams_deliver(problem, solve(problem, objective, associations[0]), objective)


@both_objectives
@given(hard_problems(), st.integers(-9, 6), st.integers(-6, 6), st.randoms())
def test_units_and_order_change_nothing(objective, problem, amplitude_exponent, power_exponent, random):
    amplitude, power = 10.0**amplitude_exponent, 10.0**power_exponent
    users = random.sample(range(problem.num_users), problem.num_users)
    stations = random.sample(range(problem.num_bs), problem.num_bs)
    changed = Problem(
        problem.channel[users][:, stations] * amplitude,
        problem.sinr_target_db[users],
        problem.noise_w[users] * amplitude**2 * power,
        problem.max_power_w[stations] * power,
        problem.weights[stations] / power,
        problem.candidates[users][:, stations],
    )
    expected = pytest.approx(solve(problem, objective).cost_db, abs=TOLERANCE_DB[objective])
    assert solve(changed, objective).cost_db == expected


@both_objectives
def test_one_user_takes_the_matched_filter_of_its_best_bs(objective):
    channel, limit = gaussian(np.random.default_rng(0), 1, 5, 3), np.array([1.0, 9.0, 2.0, 0.5, 4.0])
    needed_w = 10 * 0.01 / (np.abs(channel[0]) ** 2).sum(axis=1)
    values = needed_w / limit if objective == "margin" else needed_w
    solution = solve(Problem(channel, max_power_w=limit), objective)
    assert solution.association[0] == values.argmin()
    assert solution.value == pytest.approx(values.min(), rel=1e-9)


@both_objectives
@pytest.mark.parametrize("limit_w", [1e-3, 1.0, 1e9])
@pytest.mark.parametrize("target_db", [-20, -3.1, -3, 10, 50])
def test_three_users_with_one_channel_share_it_equally(objective, limit_w, target_db):
    link = gaussian(np.random.default_rng(1), 4)
    snr_each = limit_w / 3 * (np.abs(link) ** 2).sum() / 0.01
    solution = solve(Problem(np.tile(link, (3, 1, 1)), target_db, max_power_w=limit_w), objective)
    expected = min(1.0, snr_each / (2 * snr_each + 1) / 10 ** (target_db / 10))
    assert solution.served_fraction == pytest.approx(expected, rel=1e-7)


@both_objectives
@pytest.mark.parametrize("limit_w", [1.0, 1e5, 1e9])
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.filterwarnings("ignore::dps_env.ConvergenceWarning")
def test_cost_is_continuous_across_the_edge_of_feasibility(objective, limit_w, seed):
    problem = Problem(gaussian(np.random.default_rng(seed), 5, 2, 2), 40, max_power_w=limit_w)
    edge_db = 40 + 10 * np.log10(solve(problem, objective).served_fraction)
    budget_db = 10 * np.log10(1 if objective == "margin" else 2 * limit_w)
    for offset_db in (-1e-12, 0, 1e-12):
        at_edge = problem.replace(sinr_target_db=edge_db + offset_db)
        solution = solve(at_edge, objective)
        # With 1e9 W, the last bit of a target is itself worth more than the tolerance here.
        assert solution.status == "optimal" or (limit_w == 1e9 and solution.gap_db < 0.01)
        assert solution.served_fraction == pytest.approx(1, abs=3e-3 if objective == "margin" else 1e-8)
        if objective == "sum_power":
            assert solution.cost_db == pytest.approx(budget_db, abs=1e-3 if limit_w < 1e9 else 1)
        assert_beams_deliver(at_edge, solution, objective)
    assert solve(problem.replace(sinr_target_db=edge_db - 0.02), objective).feasible
    assert not solve(problem.replace(sinr_target_db=edge_db + 0.02), objective).feasible


@both_objectives
def test_a_solve_past_the_range_of_float64_is_never_called_optimal(objective):
    channel = gaussian(np.random.default_rng(0), 3, 2, 2)
    channel[0] *= 1e-160
    with pytest.warns(ConvergenceWarning):
        solution = solve(Problem(channel), objective)
    assert (solution.status, solution.feasible) == ("failed", False)
    assert np.isnan([solution.cost_db, solution.lower_bound_db, *solution.bs_power_w]).all()


def test_a_node_recovers_from_weights_that_its_parent_drove_to_zero():
    problem = Problem(**np.load(Path(__file__).parents[1] / "data" / "vanishing_weights.npz"))
    solution = solve(problem, "margin")
    assert solution.status == "optimal"
    assert solution.cost_db == pytest.approx(solve(problem, "margin", method="rounding").cost_db, abs=0.01)
    assert_beams_deliver(problem, solution, "margin")


def test_the_node_limit_leaves_a_true_gap():
    problem = Problem(gaussian(np.random.default_rng(3), 8, 4, 4), 0)
    exact = solve(problem, "margin")
    for node_limit in (1, 2, 5):
        with pytest.warns(ConvergenceWarning, match="node_limit"):
            stopped = solve(problem, "margin", node_limit=node_limit)
        assert (stopped.status, stopped.details["nodes"]) == ("bounded", node_limit)
        assert stopped.lower_bound_db <= exact.cost_db <= stopped.cost_db + 0.01
        assert_beams_deliver(problem, stopped, "margin")


@pytest.mark.parametrize("method", ["auto", "exhaustive"])
@both_objectives
def test_zero_links(objective, method):
    channel = gaussian(np.random.default_rng(2), 3, 2, 2)
    channel[1], channel[2, 0] = 0, 0
    solution = solve(Problem(channel), objective, method=method)
    assert solution.association[1:].tolist() == [-1, 1]
    assert not solution.beamformers[1].any()
    assert solution.cost_db == pytest.approx(solve(Problem(channel[[0, 2]]), objective).cost_db, abs=0.01)
    again = solve(Problem(channel), objective, solution.association, method)
    assert again.cost_db == pytest.approx(solution.cost_db, abs=0.01)

    forced = solve(Problem(channel), objective, [0, 0, 0], method)
    assert (forced.served_fraction, forced.cost_db, forced.feasible) == (0, np.inf, False)
    nobody = solve(Problem(0 * channel), objective, method=method)
    assert (nobody.value, nobody.feasible, nobody.association.tolist()) == (0, True, [-1] * 3)


@both_objectives
def test_results_do_not_depend_on_the_batch_or_the_threads(objective):
    rng = np.random.default_rng(4)
    channel = gaussian(rng, 4, 100, 5, 3, 4) * rng.lognormal(0, 2, (4, 100, 5, 3, 1))
    channel[rng.random((4, 100, 5)) < 0.2] = 0
    problem = Problem(channel)
    set_num_threads(3)
    try:
        batch = solve(problem, objective)
    finally:
        set_num_threads(None)
    assert batch.beamformers.shape == (4, 100, 5, 4)
    for index in np.ndindex(4, 100):
        np.testing.assert_array_equal(
            solve(problem.frame(index), objective).beamformers, batch.beamformers[index]
        )


@pytest.mark.parametrize("antennas", [4, 5, 8])
@pytest.mark.parametrize(("users", "stations"), [(7, 9), (8, 8), (9, 4), (16, 17), (17, 7), (35, 16)])
def test_sizes_on_either_side_of_whole_lanes(users, stations, antennas):
    rng = np.random.default_rng(users)
    problem = Problem(gaussian(rng, users, stations, antennas) * rng.lognormal(0, 2, (users, stations, 1)), 0)
    assert solve(problem).cost_db == pytest.approx(solve(problem, method="fixed_point").cost_db, abs=1e-5)
    overloaded = problem.replace(sinr_target_db=40, max_power_w=1e6)
    solution = solve(overloaded, association=rng.integers(stations, size=users))
    assert solution.status == "optimal"
    assert_beams_deliver(overloaded, solution, "sum_power")


@pytest.mark.parametrize("twin_gain", [1.0, 1.0001, 1.01, 0.1])
def test_a_round_proves_its_own_step_even_where_a_rival_is_close(twin_gain):
    rng = np.random.default_rng(7)
    channel = gaussian(rng, 30, 9, 5, 4) * rng.lognormal(0, 1.5, (30, 9, 5, 1))
    channel[:, :, 4] = twin_gain * channel[:, :, 3] * (1 + 0.01 * gaussian(rng, 30, 9, 4))
    problem = Problem(channel, 0, max_power_w=100)
    solution, reference_db = solve(problem), solve(problem, method="fixed_point").cost_db
    assert (solution.status == "optimal").all()
    assert (solution.lower_bound_db <= reference_db + 1e-10).all()
    assert solution.cost_db == pytest.approx(reference_db, abs=1e-5)
    assert solution.details["iterations"].mean() < 2.5


def test_the_margin_of_overloaded_associations_is_proven():
    """Their first cuts are rough, and serve less than the best beams do."""
    rng = np.random.default_rng(8)
    problem = Problem(gaussian(rng, 300, 8, 3, 2) * rng.lognormal(0, 1, (300, 8, 3, 1)), 10)
    solution = solve(problem, "margin", rng.integers(3, size=(300, 8)))
    assert not solution.feasible.any()
    assert solution.gap_db.max() < 0.0011


def test_a_processor_with_narrow_vectors_finds_the_same_costs(tmp_path):
    rng = np.random.default_rng(6)
    channel = gaussian(rng, 20, 11, 5, 4) * rng.lognormal(0, 2, (20, 11, 5, 1))
    np.save(tmp_path / "channel.npy", channel)
    code = (
        "import numpy, dps_env, dps_env.solver.kernels.lanes as lanes; "
        "print(lanes.WIDTH, *dps_env.solve(dps_env.Problem(numpy.load('channel.npy')), 'margin').cost_db)"
    )
    options = {"env": os.environ | {"NUMBA_CPU_NAME": "generic"}, "cwd": tmp_path, "text": True}
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, **options)
    width, *costs = map(float, run.stdout.split())
    assert width == 4
    assert "warning" not in run.stderr
    np.testing.assert_allclose(costs, solve(Problem(channel), "margin").cost_db, atol=0.005)


def test_a_large_network_agrees_with_the_plain_fixed_point():
    rng = np.random.default_rng(5)
    problem = Problem(gaussian(rng, 70, 21, 8) * rng.lognormal(0, 3, (70, 21, 1)), 3, max_power_w=100)
    solution = solve(problem)
    assert_beams_deliver(problem, solution, "sum_power")
    assert solution.cost_db == pytest.approx(solve(problem, method="fixed_point").cost_db, abs=1e-5)
