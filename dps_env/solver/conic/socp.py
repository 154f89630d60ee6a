"""Coordinated beamforming as a second-order cone program.

minimise    the objective
subject to  Re(sum_q h_iq^H w_iq) / sqrt(gamma_i) >= || (sum_q h_iq^H w_jq for j != i), 1 ||

With one link a user this is exact for that association. With more it is coherent joint transmission.
Channel errors add the entries sqrt(e_iq) w_jq, for all j and q, to user i's norm.
"""

from copy import copy
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from dps_env.solver.conic.program import (
    Relaxed,
    Whitening,
    answer_with,
    no_answer,
    refuse_oversized,
    run_clarabel,
)
from dps_env.solver.problem import Objective, Problem
from dps_env.solver.scaled_frame import Complexes, Indices, Reals, ScaledFrame, measure_bs_power, measure_sinr
from dps_env.solver.solution import Solution

# Max-min ends once a t this much above the one reached is proven out of reach: 4e-4 dB.
_STEP = 1e-4
_MAX_STEPS = 30


def solve_socp(problem: Problem, objective: Objective, serving_bs: int = 1) -> Solution:
    """The best beams for a problem in which each user is served by all its candidates."""
    frame = ScaledFrame(problem, objective, serving_bs)
    details: dict[str, Any] = {}
    if objective == "max_min":
        return _solve_max_min(frame, details)
    relaxed = solve_coherent(frame, details)
    if relaxed is None:
        # The uplink's proof of infeasibility knows neither sets nor errors.
        extended = serving_bs > 1 or problem.has_errors
        within = solve_coherent(frame, {}, within_budget=True) if extended else None
        return no_answer(frame, details, 0.0 if within is None else within.lower_bound)
    association, directions = _by_user(frame, relaxed.directions)
    return answer_with(
        frame, association, frame.beams_along(association, directions), relaxed.lower_bound, details
    )


def _solve_max_min(frame: ScaledFrame, details: dict[str, Any]) -> Solution:
    """Ask for a little more than the best t so far, until the program proves that to be out of reach."""
    association, directions = _by_user(frame, frame.channel[frame.link_user, frame.link_bs])
    share, beams, uplink = _spend_budget(frame, association, directions)
    bound, asked = 0.0, copy(frame)
    for _ in range(_MAX_STEPS):
        aim = share * (1.0 + _STEP)
        asked.target = frame.target * aim
        relaxed = solve_coherent(asked, details, within_budget=True, guess=uplink)
        if relaxed is None:
            break
        # The least power grows at least in proportion to the targets.
        bound = max(bound, min(relaxed.lower_bound / frame.budget, 1.0) / aim)
        reached, new_beams, new_uplink = _spend_budget(frame, *_by_user(frame, relaxed.directions))
        if not reached > share:
            break
        share, beams, uplink = reached, new_beams, new_uplink
        if bound * share * (1.0 + 2.0 * _STEP) >= 1.0:
            break
    if not share > 0.0:
        return frame.failed("No beams with a SINR above 0 were found.", details)
    return Solution(
        association=association,
        beamformers=beams,
        bs_power_w=measure_bs_power(frame.problem, association, beams),
        sinr_db=10.0 * np.log10(measure_sinr(frame.problem, association, beams)),
        value=np.minimum(1.0 / share, 1.0),
        served_fraction=np.minimum(share, 1.0),
        **frame.verdict(-10.0 * np.log10(share), bound),
        details=details,
    )


def _spend_budget(
    frame: ScaledFrame, association: Indices, directions: Complexes
) -> tuple[float, Complexes, Reals]:
    """The best t along these directions, measured from its beams; those beams; and their uplink powers."""
    with np.errstate(all="ignore"):
        directions, coupling, alone = frame.couple(association, directions)
        downlink = _perron_vector(coupling + alone[:, None] / frame.budget)
        uplink = _perron_vector(alone[:, None] * (coupling.T / alone + 1.0 / frame.budget))
        beams = frame.in_watts(association, directions, frame.budget * downlink)
        share = (measure_sinr(frame.problem, association, beams) / frame.target).min()
    return share, beams, frame.budget * uplink


def _perron_vector(matrix: Reals) -> Reals:
    """With sum 1, by repeated squaring: sums of positive terms keep small entries exact beside large ones."""
    for _ in range(64):
        matrix = matrix / matrix.sum()
        matrix = matrix @ matrix
    return matrix.sum(axis=1) / matrix.sum()


def _by_user(frame: ScaledFrame, directions: Complexes) -> tuple[Indices, Complexes]:
    """The association that uses every link, and the links' directions (L, M) in its shape."""
    shape = len(frame.target), *frame.set_axes
    association, beams = np.full(shape, -1), np.zeros((*shape, directions.shape[1]), np.complex128)
    slot = np.arange(len(directions)) - np.searchsorted(frame.link_user, frame.link_user)
    places = (frame.link_user, slot)[: len(shape)]
    association[places], beams[places] = frame.link_bs, directions
    return association, beams


def solve_coherent(
    frame: ScaledFrame, details: dict[str, Any], within_budget: bool = False, guess: Reals | None = None
) -> Relaxed | None:
    """Solve the cone program over all usable links. None if Clarabel gives no point.

    `within_budget` holds the power to the budget, and maximises the least room in the users' constraints.
    That program always has a solution, and its multipliers bound the least power in the same way.
    """
    num_users, _, num_antennas = frame.channel.shape
    num_links = len(frame.link_user)
    refuse_oversized((4 + 2 * frame.problem.has_errors) * num_links * num_users * num_antennas)
    whitening = Whitening(frame, guess)
    signal, interference = _amplitude_maps(frame, whitening)
    noise = np.sqrt(whitening.noise)
    weight = np.tile(np.sqrt(whitening.cost).ravel(), 2)
    pool = np.tile(np.repeat(frame.pool[frame.link_bs], num_antennas), 2)
    if frame.problem.has_errors:
        interference = sparse.vstack([interference, _error_map(frame, whitening, weight)], format="csr")

    parts = cp.Variable(2 * num_links * num_antennas)
    least = cp.Variable()
    shortfall, root_value = (
        (least, cp.Constant(np.sqrt(frame.budget / whitening.unit))) if within_budget else (0.0, least)
    )
    heard = cp.reshape(interference @ parts, (interference.shape[0] // num_users, num_users), order="C")
    targets = cp.SOC(signal @ parts + shortfall, cp.vstack([heard, noise[None]]), axis=0)
    spent = sparse.diags_array(weight).tocsr()
    limits = [cp.SOC(root_value, spent[pool == one] @ parts) for one in np.unique(pool)]
    if not run_clarabel(cp.Problem(cp.Minimize(least), [targets, *limits]), details):
        return None

    # Any multipliers inside the cones give slope . x >= offset for feasible x; Cauchy-Schwarz bounds x.
    axial, radial = targets.dual_value
    radial = radial.reshape(-1, num_users)
    axial = np.maximum(axial.ravel(), np.linalg.norm(radial, axis=0))
    slope = (signal.T @ axial + interference.T @ radial[:-1].ravel()) / weight
    offset = max(-radial[-1] @ noise, 0.0)
    lower_bound = whitening.unit * (offset / np.sqrt(np.bincount(pool, slope**2)).sum()) ** 2

    real, imaginary = np.asarray(parts.value).reshape(2, num_links, num_antennas)
    beams = real + 1j * imaginary
    own_channel = whitening.channel[np.arange(num_links), frame.link_user]
    delivered = np.abs(np.einsum("lm,lm->l", own_channel.conj(), beams)) ** 2
    return Relaxed(lower_bound, delivered, np.einsum("lmn,ln->lm", whitening.transform, beams))


def _error_map(frame: ScaledFrame, whitening: Whitening, weight: Reals) -> sparse.csr_array:
    """What each variable leaks through the errors, in rows ordered (variable, receiving user)."""
    stations = np.tile(np.repeat(frame.link_bs, frame.channel.shape[2]), 2)
    leak = weight[:, None] * np.sqrt(frame.errors.T[stations] * whitening.guess)
    columns = np.repeat(np.arange(len(weight)), leak.shape[1])
    return sparse.csr_array((leak.ravel(), (np.arange(leak.size), columns)))


def _amplitude_maps(frame: ScaledFrame, whitening: Whitening) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Matrices that act on the real parts of all beams followed by the imaginary parts.

    The first gives each user's own amplitude over sqrt(gamma), real part only. The second gives what the
    others receive, in rows ordered (real or imaginary, sending user, receiving user).
    """
    num_links, num_users, num_antennas = whitening.channel.shape
    link, receiver, antenna = np.indices(whitening.channel.shape).reshape(3, -1)
    sender, column = frame.link_user[link], link * num_antennas + antenna
    entries = whitening.channel.conj().ravel()
    own, width = sender == receiver, num_links * num_antennas
    wanted = entries[own] / np.sqrt(frame.target[sender[own]])
    signal = sparse.csr_array((wanted, (sender[own], column[own])), shape=(num_users, width))
    pair = sender * num_users + receiver
    leak = sparse.csr_array((entries[~own], (pair[~own], column[~own])), shape=(num_users**2, width))
    return (
        sparse.block_array([[signal.real, -signal.imag]], format="csr"),
        sparse.block_array([[leak.real, -leak.imag], [leak.imag, leak.real]], format="csr"),
    )
