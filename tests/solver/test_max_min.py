"""The max-min objective, with one BS for each user."""

import numpy as np
import pytest
from hard_frames import gaussian
from solver.extended_frames import assert_delivers, plain_problem

from dps_env import ConvergenceWarning, InputError, Problem, solve


@pytest.mark.parametrize("target_db", [-20, 5, 40])
@pytest.mark.parametrize("directions", [None, "regularised"])
def test_t_is_the_rise_of_the_targets_at_which_sum_power_takes_the_budget(target_db, directions):
    problem = plain_problem(0, 5, 3, 3, 0.01, target_db)
    association = None if directions is None else solve(problem).association
    best = solve(problem, "max_min", association, directions=directions)
    assert (best.status, best.feasible) == ("optimal", best.cost_db < 0)
    assert_delivers(problem, best, "max_min")
    for step_db in (-1e-3, 1e-3):
        raised = problem.replace(sinr_target_db=problem.sinr_target_db - best.cost_db + step_db)
        assert solve(raised, association=association, directions=directions).feasible == (step_db < 0)


@pytest.mark.parametrize("error_share", [0, 0.02])
def test_a_cone_program_reaches_the_same_t(error_share):
    problem = plain_problem(1, 4, 3, 2, error_share, target_db=-5)
    best = solve(problem, "max_min")
    conic = solve(problem, "max_min", best.association, "socp")
    assert conic.status == "optimal"
    assert conic.lower_bound_db <= best.cost_db == pytest.approx(conic.cost_db, abs=1e-4)
    assert_delivers(problem, conic, "max_min")


@pytest.mark.parametrize("limit_w", [1e-3, 1.0, 1e15])
@pytest.mark.parametrize("serving_bs", [1, 2])
def test_one_user_gets_the_whole_budget(limit_w, serving_bs):
    channel = gaussian(np.random.default_rng(2), 1, 3, 2)
    gain = np.sort((np.abs(channel[0]) ** 2).sum(axis=1))[-serving_bs:].sum()
    best = solve(Problem(channel, max_power_w=limit_w), "max_min", serving_bs=serving_bs)
    assert best.cost_db == pytest.approx(10 - 10 * np.log10(3 * limit_w * gain / 0.01), abs=1e-9)


def test_a_sinr_above_100_db_keeps_a_true_bound():
    channel = gaussian(np.random.default_rng(3), 1, 1, 2)
    gain = (np.abs(channel) ** 2).sum()
    with pytest.warns(ConvergenceWarning):
        best = solve(Problem(channel, 0, 1, 1e15, error_variance=1e-12), "max_min")
    assert best.status == "bounded"
    assert best.lower_bound_db <= -10 * np.log10(1e15 * gain / (1 + 1e3)) <= best.cost_db + 1e-9


@pytest.mark.parametrize(
    "method", ["rounding", "fixed_point", "distributed", "dual_sdp", "sdr", "joint_rounding"]
)
def test_the_papers_methods_refuse_it(method):
    with pytest.raises(InputError, match=f"method '{method}' needs objective=.*got 'max_min'"):
        solve(plain_problem(4, 2, 2, 2), "max_min", method=method)
