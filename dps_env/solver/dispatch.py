"""`solve`: one front door for every method."""

import importlib
import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps_env.solver.directions import unit_directions
from dps_env.solver.problem import Objective, Problem, checked_association
from dps_env.solver.serving_sets import checked_serving_bs, require_searchable_links, set_axes
from dps_env.solver.solution import Solution, budget, stack
from dps_env.utils.errors import InputError, unknown_name

OBJECTIVES = get_args(Objective)
_PAPER_OBJECTIVES = ("sum_power", "margin")


class Method(NamedTuple):
    module: str  # imported on first use, because Numba and CVXPY are slow to load
    function: str
    objectives: tuple[str, ...] = OBJECTIVES
    batched: bool = False  # else it gets one frame, all its users in coverage, any association as candidates
    extended: bool = False  # whether it takes `serving_bs` and channel errors


METHODS = {
    "auto": Method("compiled", "solve_exactly", batched=True, extended=True),
    "rounding": Method("compiled", "solve_by_rounding", ("margin",), batched=True),
    "exhaustive": Method("exhaustive", "solve_exhaustively", extended=True),
    "fixed_point": Method("fixed_point", "solve_fixed_point", ("sum_power",)),
    "distributed": Method("distributed", "solve_distributed", ("sum_power",)),
    "dual_sdp": Method("conic.dual_sdp", "solve_dual_sdp", _PAPER_OBJECTIVES),
    "sdr": Method("conic.sdr", "solve_sdr", _PAPER_OBJECTIVES),
    "socp": Method("conic.socp", "solve_socp", extended=True),
    "joint_rounding": Method("conic.joint_rounding", "solve_joint_rounding", ("margin",)),
}


def solve(
    problem: Problem,
    objective: Objective = "sum_power",
    association: ArrayLike | None = None,
    method: str = "auto",
    *,
    serving_bs: int = 1,
    directions: ArrayLike | str | None = None,
    **options: Any,
) -> Solution:
    """Find the association and the beams of least cost.

    Args:
        problem: one frame or a batch.
        objective: "sum_power", sum_q weight_q P_q; "margin", max_q P_q / max_power_q; or "max_min", which
            spends the sum-power budget so that the least SINR_i / target_i is largest.
        association: (..., K), a BS for each user. If given, only the beams are optimised. With `serving_bs`
            above 1 it is (..., K, c), in any order. A repeated BS counts once, and -1 is an empty place.
        method: "auto" is exact and compiled. docs/solver.md lists the others.
        serving_bs: c, the most BSs that serve one user jointly. It is 1 for the margin.
        directions: complex (..., K, M) of any scale, or "zero_forcing", "regularised" or "matched". If
            given, with an association, only the powers are optimised.
        options: of the method, such as `node_limit` for the margin search.

    >>> solution = solve(Problem([[[1.0], [2.0]]], sinr_target_db=10, noise_w=0.01))
    >>> int(solution.association[0]), round(float(solution.value), 6)
    (1, 0.025)
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem; got {type(problem).__name__}. Use Problem(channel).")
    if objective not in OBJECTIVES:
        raise unknown_name("objective", objective, OBJECTIVES)
    if not isinstance(method, str) or method not in METHODS:
        raise unknown_name("method", method, METHODS)
    if objective not in METHODS[method].objectives:
        needed = " or ".join(map(repr, METHODS[method].objectives))
        raise InputError(f"method {method!r} needs objective={needed}; got {objective!r}.")
    serving_bs = checked_serving_bs(serving_bs, objective, *problem.channel.shape[-3:])
    if not METHODS[method].extended and (serving_bs > 1 or problem.has_errors):
        addition = f"serving_bs={serving_bs}" if serving_bs > 1 else "error_variance"
        able = ", ".join(repr(name) for name, entry in METHODS.items() if entry.extended)
        raise InputError(f"method {method!r} does not solve a problem with {addition}. These do: {able}.")
    if method == "socp" and association is None:
        raise InputError("method 'socp' needs an association: only a fixed one is a cone program.")
    if directions is not None:
        if association is None:
            raise InputError("directions needs an association, which says which BS sends each beam.")
        if method != "auto" or options:
            raise InputError(
                "directions takes no method and no options: there is one exact way to find powers."
            )
        if serving_bs > 1:
            raise InputError(f"directions needs serving_bs=1, with one BS for each beam; got {serving_bs}.")
        from dps_env.solver.compiled import solve_for_directions

        fixed = checked_association(problem, association)
        return solve_for_directions(problem, objective, fixed, unit_directions(problem, fixed, directions))
    function, known = _load(method)
    for name in options.keys() - known:
        raise InputError(f"method {method!r} has no option {name!r}. It takes: {', '.join(known) or 'none'}.")

    stations = None if association is None else checked_association(problem, association, serving_bs)
    if serving_bs > 1:
        if stations is None and METHODS[method].batched:
            require_searchable_links(problem.usable, serving_bs, problem.num_antennas)
        function = partial(function, serving_bs=serving_bs)
    if METHODS[method].batched:
        return function(problem, objective, stations, **options)
    if 0 in problem.batch_shape:
        raise InputError(
            f"method {method!r} needs at least one frame; channel has shape {problem.channel.shape}."
        )
    solutions = [
        _solve_frame(
            partial(function, **options),
            problem.frame(at),
            objective,
            None if stations is None else stations[at],
            serving_bs,
        )
        for at in np.ndindex(problem.batch_shape)
    ]
    return stack(solutions, problem.batch_shape)


@cache
def _load(method: str) -> tuple[Callable[..., Solution], list[str]]:
    """A method's function and the names of its options."""
    entry = METHODS[method]
    function = getattr(importlib.import_module(f"dps_env.solver.{entry.module}"), entry.function)
    parameters = inspect.signature(function).parameters.values()
    return function, [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def _solve_frame(
    function: Callable[..., Solution],
    frame: Problem,
    objective: Objective,
    association: NDArray[np.int64] | None,
    serving_bs: int,
) -> Solution:
    covered = frame.usable.any(axis=1)
    stations = np.full((frame.num_users, *set_axes(serving_bs)), -1) if association is None else association
    silent = Solution(
        association=stations.copy(),
        beamformers=np.zeros((*stations.shape, frame.num_antennas), dtype=np.complex128),
        bs_power_w=np.zeros(frame.num_bs),
        sinr_db=np.full(frame.num_users, -np.inf),
        value=0.0,
        served_fraction=1.0,
        lower_bound_db=-np.inf,
        status="optimal",
    )
    if not covered.any():
        return silent
    candidates = frame.usable
    if association is not None:
        candidates = candidates & (stations.reshape(frame.num_users, -1, 1) == range(frame.num_bs)).any(
            axis=1
        )
    if not candidates[covered].any(axis=1).all():
        if serving_bs > 1:  # a set lists its usable BSs only
            listed = np.sort(np.where(candidates, range(frame.num_bs), frame.num_bs))[:, :serving_bs]
            silent.association[:] = np.where(listed < frame.num_bs, listed, -1)
        return replace(silent, value=budget(frame, objective), served_fraction=0.0, lower_bound_db=np.inf)

    served = frame.replace(
        channel=frame.channel[covered],
        sinr_target_db=frame.sinr_target_db[covered],
        noise_w=frame.noise_w[covered],
        candidates=candidates[covered],
        error_variance=None if frame.error_variance is None else frame.error_variance[covered],
    )
    solution = function(served, objective)
    per_user = {name: getattr(silent, name) for name in ("association", "beamformers", "sinr_db")}
    for name, array in per_user.items():
        array[covered] = getattr(solution, name)
    return replace(solution, **per_user)
