"""Serving sets against enumeration, cone programs, stacked BSs and their own beams."""

from itertools import combinations, product

import numpy as np
import pytest
from hard_frames import gaussian
from hypothesis import given, settings
from hypothesis import strategies as st
from solver.extended_frames import assert_delivers, hard_cases, plain_problem

from dps_env import InputError, Problem, Solver, set_num_threads, solve
from dps_env.solver.compiled import CompiledSolver, kernel_arrays
from dps_env.solver.serving_sets import require_searchable

both_objectives = pytest.mark.parametrize("objective", ["sum_power", "max_min"])
TOLERANCE_DB = 1e-5


@settings(max_examples=150)
@given(hard_cases())
def test_the_oracle_equals_enumeration(case):
    problem, objective, size = case
    best = solve(problem, objective, serving_bs=size)
    enumerated = solve(problem, objective, method="exhaustive", serving_bs=size)
    assert best.status == enumerated.status == "optimal"
    assert best.cost_db == pytest.approx(enumerated.cost_db, abs=TOLERANCE_DB)
    assert best.lower_bound_db <= enumerated.cost_db + 1e-7
    assert_delivers(problem, best, objective)
    assert_delivers(problem, enumerated, objective)


@pytest.mark.parametrize(
    ("objective", "users", "antennas", "error_share"),
    [("sum_power", 3, 2, 0), ("sum_power", 3, 2, 0.02), ("max_min", 2, 1, 0), ("max_min", 2, 2, 0.02)],
)
def test_the_oracle_equals_the_best_cone_program_of_all_sets(objective, users, antennas, error_share):
    problem = plain_problem(1, users, 3, antennas, error_share)
    choices = np.array(list(product(combinations(range(3), 2), repeat=users)))
    batch = problem.replace(channel=np.broadcast_to(problem.channel, (len(choices), *problem.channel.shape)))
    conic = solve(batch, objective, choices, "socp", serving_bs=2)
    given_sets, best = solve(batch, objective, choices, serving_bs=2), solve(problem, objective, serving_bs=2)
    answered = given_sets.feasible | (objective == "max_min")
    assert (conic.status == np.where(answered, "optimal", "infeasible")).all()
    np.testing.assert_allclose(conic.cost_db[answered], given_sets.cost_db[answered], atol=1e-4)
    assert (conic.lower_bound_db[answered] <= given_sets.cost_db[answered] + 1e-7).all()
    assert best.cost_db == pytest.approx(np.nanmin(conic.cost_db), abs=1e-4)
    assert best.association.tolist() == choices[np.nanargmin(conic.cost_db)].tolist()


@both_objectives
def test_the_cone_program_takes_short_sets_and_users_out_of_coverage(objective):
    problem = plain_problem(2, 3, 3, 2, 0.01)
    problem = problem.replace(channel=problem.channel * [[[1]], [[0]], [[1]]])
    sets = [[2, 0], [0, 1], [1, 1]]
    conic = solve(problem, objective, sets, "socp", serving_bs=2)
    assert conic.association.tolist() == [[0, 2], [-1, -1], [1, -1]]
    assert conic.cost_db == pytest.approx(solve(problem, objective, sets, serving_bs=2).cost_db, abs=1e-4)
    assert_delivers(problem, conic, objective)


def test_the_cone_program_proves_sets_out_of_reach():
    problem = plain_problem(3, 3, 2, 1, target_db=20)
    conic = solve(problem, association=[[0, 1]] * 3, method="socp", serving_bs=2)
    assert (conic.status, conic.beamformers.shape) == ("infeasible", (3, 2, 1))


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(("target_db", "limit_w"), [(0, 1), (30, 1), (30, 1e9)])
@pytest.mark.parametrize(
    ("users", "stations", "antennas", "size"),
    [(12, 19, 2, 3), (9, 17, 1, 2), (7, 10, 3, 4), (17, 9, 1, 5), (8, 9, 4, 3), (5, 7, 2, 6), (6, 5, 2, 5)],
)
def test_sets_equal_stacked_bss(users, stations, antennas, size, target_db, limit_w, clustered):
    rng = np.random.default_rng(users)
    channel = gaussian(rng, users, stations, antennas) * rng.lognormal(0, 1.5, (users, stations, 1))
    # Several users share each cluster, and the clusters differ in size.
    clusters = rng.random((3, stations)).argsort() < np.maximum([[stations], [stations - 2], [0]], size)
    candidates = clusters[rng.integers(3, size=users) * clustered]
    problem = Problem(channel, target_db, max_power_w=limit_w, candidates=candidates)
    sets = np.array(list(combinations(range(stations), size)))
    stacked = Problem(
        channel[:, sets].reshape(users, len(sets), -1),
        target_db,
        max_power_w=limit_w * stations / len(sets),
        candidates=candidates[:, sets].all(axis=-1),
    )
    best = solve(problem, serving_bs=size)
    assert best.cost_db == pytest.approx(solve(stacked).cost_db, abs=TOLERANCE_DB)
    assert_delivers(problem, best, "sum_power")


@given(hard_cases(max_users=9, max_bs=9), st.integers(0, 2**32))
def test_the_cost_never_rises_with_larger_sets_more_candidates_or_smaller_errors(case, seed):
    (problem, objective, size), rng = case, np.random.default_rng(seed)
    cost_db = solve(problem, objective, serving_bs=size).cost_db
    harder = [solve(problem, objective, serving_bs=max(size - 1, 1))]
    fewer = problem.candidates & (rng.random(problem.usable.shape) < 0.6)
    fewer[range(problem.num_users), (problem.usable * 1 + problem.candidates).argmax(axis=1)] = True
    harder.append(solve(problem.replace(candidates=fewer), objective, serving_bs=size))
    errors = rng.random(problem.usable.shape) * np.abs(problem.channel[..., 0]) ** 2 * 1e-3
    errors += problem.error_variance if problem.has_errors else 0
    harder.append(solve(problem.replace(error_variance=errors), objective, serving_bs=size))
    assert all(cost_db <= other.cost_db + TOLERANCE_DB for other in harder)


@settings(max_examples=50)
@given(hard_cases())
def test_sets_of_one_bs_give_the_results_of_single_bss(case):
    problem, objective, size = case
    single = solve(problem, objective)
    assert solve(problem, objective, serving_bs=1).beamformers.shape == single.beamformers.shape
    repeated = np.repeat(single.association[:, None], size, axis=1) if size > 1 else single.association
    as_sets = solve(problem, objective, repeated, serving_bs=size)
    assert as_sets.cost_db == pytest.approx(single.cost_db, abs=TOLERANCE_DB)


def test_one_user_takes_its_strongest_bss():
    channel = gaussian(np.random.default_rng(0), 1, 6, 2)
    gain = (np.abs(channel[0]) ** 2).sum(axis=1)
    best = solve(Problem(channel), serving_bs=3)
    assert best.association[0].tolist() == sorted(gain.argsort()[-3:])
    assert best.value == pytest.approx(10 * 0.01 / np.sort(gain)[-3:].sum(), rel=1e-9)


@both_objectives
@pytest.mark.parametrize("method", ["auto", "exhaustive"])
def test_short_sets_and_zero_links(objective, method):
    channel = gaussian(np.random.default_rng(2), 4, 4, 2)
    channel[1], channel[2, :2], channel[3, 1:] = 0, 0, 0
    problem, options = Problem(channel), {"method": method, "serving_bs": 3}
    best = solve(problem, objective, **options)
    assert best.association[1:].tolist() == [[-1, -1, -1], [2, 3, -1], [0, -1, -1]]
    assert_delivers(problem, best, objective)

    untidy = [best.association[0, ::-1], [0, 1, 2], [3, 0, 2], [-1, 0, 0]]
    again = solve(problem, objective, untidy, **options)
    assert again.association.tolist() == best.association.tolist()
    assert again.cost_db == pytest.approx(best.cost_db, abs=TOLERANCE_DB)

    forced = solve(problem, objective, [[1, 0, 1]] * 4, **options)
    assert (forced.served_fraction, forced.cost_db) == (0, np.inf)
    assert forced.association.tolist() == [[0, 1, -1], [-1] * 3, [-1] * 3, [0, -1, -1]]
    nobody = solve(Problem(0 * channel), objective, **options)
    assert (nobody.cost_db, nobody.association.tolist()) == (-np.inf, [[-1] * 3] * 4)


@both_objectives
def test_results_do_not_depend_on_the_batch_or_the_threads(objective):
    rng = np.random.default_rng(4)
    channel = gaussian(rng, 2, 30, 10, 11, 2) * rng.lognormal(0, 2, (2, 30, 10, 11, 1))
    channel[rng.random((2, 30, 10)) < 0.2] = 0
    channel[rng.random((2, 30, 10, 11)) < rng.random((2, 30, 1, 1)) ** 2] = 0
    problem = Problem(channel, error_variance=0.01 * rng.random((2, 30, 10, 11)))
    set_num_threads(3)
    try:
        batch = solve(problem, objective, serving_bs=3)
    finally:
        set_num_threads(None)
    assert (batch.association.shape, batch.beamformers.shape) == ((2, 30, 10, 3), (2, 30, 10, 3, 2))
    for index in np.ndindex(2, 30):
        alone = solve(problem.frame(index), objective, serving_bs=3)
        np.testing.assert_array_equal(alone.beamformers, batch.beamformers[index])


@both_objectives
def test_the_bound_solver_broadcasts_sets_and_errors(objective):
    problem = plain_problem(5, 3, 4, 2, 0.01)
    solver, errors = Solver(problem, objective, serving_bs=2), problem.error_variance * [[[1]], [[3]]]
    sets = np.array([[[0, 1], [3, -1], [2, 2]], [[3, 1], [0, 2], [1, 0]]])
    best = solver.solve(problem.channel, error_variance=errors)
    each = solver.solve(problem.channel, association=sets[:, None], error_variance=errors)
    assert each.association.shape == (2, 2, 3, 2)
    for row in range(2):
        frame = problem.replace(error_variance=errors[row])
        assert best.value[row] == solve(frame, objective, serving_bs=2).value
        assert each.value[0, row] == solve(frame, objective, sets[0], serving_bs=2).value
    with pytest.raises(InputError, match=r"association must have shape \(\.\.\., 3, 2\)"):
        solver.solve(problem.channel, association=[0, 1, 2])
    with pytest.raises(InputError, match="association must hold BS indices"):
        solver.solve(problem.channel, association=[[0, 1], [-1, -1], [0, 1]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"serving_bs": 4}, "serving_bs must be a whole number from 1 to the number of BSs, 3"),
        ({"serving_bs": 0}, "serving_bs must be"),
        ({"serving_bs": 2.0}, "serving_bs must be"),
        ({"serving_bs": True}, "serving_bs must be"),
        ({"objective": "margin"}, "objective='margin' is not solved with serving_bs=2"),
        ({"method": "sdr"}, "'sdr' does not solve a problem with serving_bs=2"),
        ({"method": "fixed_point"}, "'fixed_point' does not solve a problem with serving_bs=2"),
        ({"association": [[0, 1]] * 2, "directions": "matched"}, "directions needs serving_bs=1"),
        ({"association": [0, 1]}, r"association must have shape \(2, 2\), a set of serving_bs=2"),
        ({"association": [[0, 1, 2]] * 2}, r"association must have shape \(2, 2\)"),
        ({"association": [[0, 1], [0, 3]]}, r"association\[1, 1\] must be a BS index"),
        ({"association": [[0, 1], [-1, -1]]}, r"association\[1, 0\] must be a BS index"),
        ({"association": [[0, 2], [0, 1]]}, r"association\[0, 1\] is not among"),
    ],
)
def test_bad_requests_are_named(arguments, message):
    problem = Problem(np.ones((2, 3, 2)), candidates=[[1, 1, 0], [1, 1, 1]])
    with pytest.raises(InputError, match=message):
        solve(problem, **{"serving_bs": 2} | arguments)


def test_too_many_sets_are_refused_with_a_clustering_that_fits():
    problem = Problem(np.ones((40, 100, 4)))
    message = r"156,849,000 sets.* the limit is 3,906,250.*cluster_size=40,"
    with pytest.raises(InputError, match=message):
        solve(problem, serving_bs=4)
    with pytest.raises(InputError, match=message):
        Solver(problem, serving_bs=4).solve(problem.channel)
    require_searchable(40, 40, 4, 4)
    with pytest.raises(InputError, match="cluster_size=40,"):
        require_searchable(40, 41, 4, 4)
    with pytest.raises(InputError, match=r"about 1e\d+ sets"):
        require_searchable(40, 1024, 200, 1)
    with pytest.raises(InputError, match=r"serving_bs=65 gives a set 260 antennas.* limit is 256"):
        solve(problem, serving_bs=65)
    assert solve(problem, association=[[0, 1, 2, 3]] * 40, serving_bs=4).status == "optimal"


def test_the_compiled_solver_picks_frames_and_their_errors_by_row():
    frames = [plain_problem(seed, 3, 5, 2, 0.05) for seed in range(3)]
    problem = frames[0].replace(
        channel=[frame.channel for frame in frames], error_variance=[frame.error_variance for frame in frames]
    )
    solver = CompiledSolver.of(problem, "max_min", node_limit=1, serving_bs=2)
    (channel, usable, errors), results = kernel_arrays(problem), solver.new_results(3, beamformers=False)
    expected = solve(problem, "max_min", serving_bs=2)
    for fixed in (False, True):
        solver.run(channel, usable, np.array([2, -1, 0]), fixed, results, errors)
        np.testing.assert_array_equal(results.association[::2], expected.association[::-2])
        np.testing.assert_allclose(results.sinr_db[::2], expected.sinr_db[::-2], atol=TOLERANCE_DB)
        assert not results.summary[1].any()
