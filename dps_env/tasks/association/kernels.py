"""The bookkeeping on either side of a step's solve. Row n of each array is copy n."""

import math
from typing import Any

import numpy as np

from dps_env.solver.kernels.batch import COST_DB, LOWER_BOUND_DB, SERVED_FRACTION
from dps_env.utils.compiling import kernel, subkernel

# Columns of the scores and of the counts.
REGRET, COST, ORACLE_COST, ORACLE_GAP, SERVED, ORACLE_SERVED, POWER, MIN_EFFICIENCY = range(8)
HANDOVERS, INVALID_ACTIONS, UNCOVERED, OVER_LIMIT = range(4)
SCORE_COLUMNS, COUNT_COLUMNS = 8, 4
SOUND, GAP_LEFT, FAILED = range(3)

_NEPERS_PER_DB, _LOG_2 = math.log(10.0) / 10.0, math.log(2.0)


@kernel
def resolve_actions(
    actions: Any,
    rows: Any,
    candidates: Any,
    nearest: Any,
    serving: Any,
    counts: Any,
    best_association: Any,
    best_bs_power: Any,
    best_sinr: Any,
    best_summary: Any,
    association: Any,
    bs_power: Any,
    sinr: Any,
    summary: Any,
    oracle_action: Any,
    unsolved: Any,
) -> bool:
    """Turn actions into associations for the frames `rows`, where -1 skips a copy.

    Where the association is the oracle's, its result is copied. The other frames are listed in `unsolved`.
    Returns False, with nothing changed, if an action is out of range.

    Associations have a third axis for sets. Numba compiles only the branches for the axes that they have.
    """
    num_copies, num_users = len(actions), nearest.shape[1]
    for n in range(num_copies):
        for i in range(actions.shape[1]):
            if rows[n] >= 0 and not 0 <= actions[n, i] < candidates.shape[2]:
                return False
    for n in range(num_copies):
        row = unsolved[n] = rows[n]
        if row < 0:
            continue
        handovers = invalid = uncovered = 0
        for i in range(num_users):
            uncovered += nearest[row, i] < 0
            if serving.ndim == 3:
                asked = actions[n, i * serving.shape[2] : (i + 1) * serving.shape[2]]
                barred, joined = move_set(
                    asked, candidates[row, i], nearest[row, i], serving[n, i], association[n, i]
                )
                invalid, handovers = invalid + barred, handovers + joined
            else:
                station, before = actions[n, i], serving[n, i]
                if nearest[row, i] < 0:
                    station = -1
                elif not candidates[row, i, station]:
                    station = before if before >= 0 and candidates[row, i, before] else nearest[row, i]
                    invalid += 1
                handovers += station != before and min(station, before) >= 0
                association[n, i] = serving[n, i] = station
        counts[n, HANDOVERS], counts[n, INVALID_ACTIONS], counts[n, UNCOVERED] = handovers, invalid, uncovered
        if len(best_association) == 0:
            continue
        same = True
        for i in range(num_users):
            if serving.ndim == 3:
                best = best_association[row, i]
                for slot, q in enumerate(best):
                    oracle_action[n, i * len(best) + slot] = q if q >= 0 else max(best[0], 0)
                    same &= q == association[n, i, slot]
            else:
                oracle_action[n, i] = max(best_association[row, i], 0)
                same &= best_association[row, i] == association[n, i]
        if same:
            unsolved[n] = -1
            copy_row(best_bs_power[row], bs_power[n])
            copy_row(best_sinr[row], sinr[n])
            copy_row(best_summary[row], summary[n])
    return True


@subkernel
def move_set(asked: Any, candidates: Any, nearest: int, serving: Any, chosen: Any) -> tuple[int, int]:
    """Put a user's new set in `chosen` and `serving`. Counts the invalid entries and the BSs that join."""
    barred, joined = gather_set(asked, candidates, chosen), 0
    if chosen[0] < 0:
        gather_set(serving, candidates, chosen)
    if chosen[0] < 0:
        chosen[0] = nearest
    for q in chosen:
        is_new = q >= 0 and serving[0] >= 0
        for before in serving:
            is_new &= before != q
        joined += is_new
    copy_row(chosen, serving)
    return barred * (nearest >= 0), joined


@subkernel
def gather_set(stations: Any, candidates: Any, chosen: Any) -> int:
    """The candidates among `stations`, each once and rising, then -1. Returns how many are not candidates."""
    barred, last = 0, -1
    for slot in range(len(chosen)):
        barred += not candidates[stations[slot]]
        chosen[slot] = -1
        for q in stations:
            if q > last and candidates[q] and not 0 <= chosen[slot] < q:
                chosen[slot] = q
        last = max(last, chosen[slot])
    return barred


@subkernel
def copy_row(source: Any, result: Any) -> None:
    for column in range(len(source)):
        result[column] = source[column]


@kernel
def settle(
    rows: Any,
    oracle: Any,
    agent: Any,
    bs_power: Any,
    sinr_db: Any,
    association: Any,
    counts: Any,
    limit: Any,
    handover_cost_db: float,
    tolerance_db: float,
    bs_load: Any,
    scores: Any,
    rewards: Any,
) -> int:
    """Score the solved frames from the solver's summaries; `oracle` is empty if it does not run.

    Returns SOUND, GAP_LEFT if a solve's bounds did not meet, or FAILED if it gave no number.
    """
    state = SOUND
    for n in range(len(rows)):
        row = rows[n]
        if row < 0:
            continue
        power, counts[n, OVER_LIMIT] = 0.0, 0
        for q in range(bs_load.shape[1]):
            power += bs_power[n, q]
            counts[n, OVER_LIMIT] += bs_power[n, q] > limit[q]
            bs_load[n, q] = 0
        least_db = np.inf
        for i in range(association.shape[1]):
            if association.ndim == 3:
                for q in association[n, i]:
                    if q >= 0:
                        bs_load[n, q] += 1
                        least_db = min(least_db, sinr_db[n, i])
            elif association[n, i] >= 0:
                bs_load[n, association[n, i]] += 1
                least_db = min(least_db, sinr_db[n, i])
        # No power at all would be minus infinity in dB.
        empty = counts[n, UNCOVERED] == association.shape[1]
        loss = cost = 0.0 if empty else agent[n, COST_DB]
        gap = 0.0 if empty else cost - agent[n, LOWER_BOUND_DB]
        if len(oracle):
            oracle_cost = 0.0 if empty else oracle[row, COST_DB]
            oracle_gap = 0.0 if empty else oracle_cost - oracle[row, LOWER_BOUND_DB]
            # Within the solver's tolerance, to beat the oracle is to tie with it.
            loss = 0.0 if -tolerance_db <= cost - oracle_cost < 0.0 else cost - oracle_cost
            scores[n, REGRET], scores[n, ORACLE_COST], scores[n, ORACLE_GAP] = loss, oracle_cost, oracle_gap
            scores[n, ORACLE_SERVED] = oracle[row, SERVED_FRACTION]
            gap = max(gap, oracle_gap)
        rewards[n] = 0.0 - (loss + handover_cost_db * counts[n, HANDOVERS])
        scores[n, COST], scores[n, SERVED], scores[n, POWER] = cost, agent[n, SERVED_FRACTION], power
        scores[n, MIN_EFFICIENCY] = 0.0 if empty else math.log1p(math.exp(least_db * _NEPERS_PER_DB)) / _LOG_2
        state = max(state, FAILED if not np.isfinite(loss) else SOUND if gap <= tolerance_db else GAP_LEFT)
    return state
