"""Estimated channels: the formula against drawn errors, and each objective against other methods."""

import pickle

import numpy as np
import pytest
from hard_frames import gaussian
from hypothesis import given, settings
from solver.extended_frames import assert_delivers, full_beams, hard_cases, plain_problem

from dps_env import InputError, Problem, Solver, pareto_frontier, solve


@pytest.mark.parametrize("serving_bs", [1, 2])
def test_drawn_errors_disturb_as_the_formula_assumes(serving_bs):
    problem, rng = plain_problem(0, 3, 3, 2, error_share=0.2), np.random.default_rng(1)
    solution = solve(problem, "max_min", serving_bs=serving_bs)
    beams = full_beams(problem, solution)
    errors = gaussian(rng, 100_000, *beams.shape) * np.sqrt(problem.error_variance / 2)[..., None]
    amplitude = np.einsum("niqm,jqm->nij", (problem.channel + errors).conj(), beams)
    known = np.einsum("iqm,iqm->i", problem.channel.conj(), beams)
    disturbance = (np.abs(amplitude - np.diag(known)) ** 2).sum(axis=-1).mean(axis=0)
    sinr_db = 10 * np.log10(np.abs(known) ** 2 / (disturbance + problem.noise_w))
    np.testing.assert_allclose(sinr_db, solution.sinr_db, atol=0.05)
    known_exactly = solve(problem.replace(error_variance=None), "max_min", serving_bs=serving_bs)
    assert known_exactly.cost_db < solution.cost_db - 1


@settings(max_examples=50)
@given(hard_cases())
def test_zero_errors_give_the_results_of_known_channels(case):
    problem, objective, size = case
    known, zero = (solve(problem.replace(error_variance=e), objective, serving_bs=size) for e in (None, 0))
    assert zero.cost_db == pytest.approx(known.cost_db, abs=1e-5)


@given(hard_cases(max_users=5, max_bs=3))
def test_the_margin_equals_enumeration(case):
    problem = case[0] if case[0].has_errors else case[0].replace(error_variance=1e-3)
    best, enumerated = solve(problem, "margin"), solve(problem, "margin", method="exhaustive")
    assert best.status == enumerated.status == "optimal"
    assert best.cost_db == pytest.approx(enumerated.cost_db, abs=0.01)
    assert best.lower_bound_db <= enumerated.cost_db + 1e-7
    assert_delivers(problem, best, "margin")


@pytest.mark.parametrize("objective", ["sum_power", "margin"])
@pytest.mark.parametrize("seed", range(3))
def test_a_cone_program_and_given_directions_reach_the_same_cost(objective, seed):
    problem = plain_problem(seed, 4, 3, 3, 0.03, target_db=0)
    best = solve(problem, objective)
    conic = solve(problem, objective, best.association, "socp")
    steered = solve(problem, objective, best.association, directions=best.beamformers)
    matched = solve(problem, objective, best.association, directions="matched")
    for other in (conic, steered):
        assert other.status == "optimal"
        assert other.cost_db == pytest.approx(best.cost_db, abs=0.01 if objective == "margin" else 1e-4)
    assert matched.cost_db > best.cost_db
    for other in (conic, steered, matched):
        assert_delivers(problem, other, objective)


def test_errors_alone_can_put_a_target_out_of_reach():
    problem = Problem([[[1.0]]], 20, max_power_w=1e6, error_variance=0.1)
    assert solve(problem).served_fraction == pytest.approx(1e6 / (1e5 + 0.01) / 100, rel=1e-9)
    assert solve(problem, association=[0], method="socp").status == "infeasible"


def test_the_pareto_frontier_counts_the_errors():
    problem = plain_problem(1, 3, 2, 3, 0.03, target_db=0)
    frontier = pareto_frontier(problem, problem.weights[None])
    np.testing.assert_allclose(frontier.bs_power_w[0], solve(problem).bs_power_w, rtol=1e-3)


def test_copies_of_a_problem_carry_its_errors():
    errors = np.random.default_rng(2).random((4, 3, 2))
    problem = Problem(np.ones((4, 3, 2, 2)), error_variance=errors)
    for copied in (problem.replace(noise_w=1), pickle.loads(pickle.dumps(problem))):
        np.testing.assert_array_equal(copied.error_variance, errors)
    np.testing.assert_array_equal(problem.frame(2).error_variance, errors[2])
    assert not problem.error_variance.flags.writeable
    assert Problem(np.ones((3, 2, 2))).error_variance is None


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        (-1, "error_variance must be finite and at least 0"),
        ([[0, 0], [0, np.nan], [0, 0]], r"error_variance\[1, 1\] must be finite and at least 0"),
        ([[0, 0], [0, 0], [np.inf, 0]], r"error_variance\[2, 0\] must be finite"),
        ([1, 1], "error_variance must be a scalar or have shape"),
        (np.ones((2, 3)), "error_variance must be a scalar or have shape"),
        (1j, "error_variance cannot hold"),
        (1e300, "error_variance x max_power_w / noise_w exceeds"),
    ],
)
def test_bad_errors_are_named(errors, message):
    channel = np.ones((3, 2, 2))
    with pytest.raises(InputError, match=message):
        Problem(channel, error_variance=errors)
    with pytest.raises(InputError, match=message):
        Solver(Problem(channel)).solve(channel, error_variance=errors)


@pytest.mark.parametrize(
    "method", ["rounding", "fixed_point", "distributed", "dual_sdp", "sdr", "joint_rounding"]
)
def test_the_papers_methods_refuse_errors(method):
    objective = "margin" if "rounding" in method else "sum_power"
    with pytest.raises(InputError, match=f"'{method}' does not solve a problem with error_variance"):
        solve(plain_problem(3, 2, 2, 2, 0.01), objective, method=method)
