"""The SINRs of a block of frames, and the score of a step."""

import math
from typing import Any

import numpy as np

from dps_env.utils.compiling import kernel

# Columns of the counts.
HANDOVERS, FAILURES, INVALID_ACTIONS, PRESENT = range(4)
# A user's own reward counts no more than this for a poor BS, so that a wild choice does not swamp a gradient.
WORST_CHOICE = -5.0


@kernel
def find_sinr(gain: Any, power: Any, noise: Any, sinr: Any) -> None:
    """s_q = x_q / (the sum of the other x + noise), with x = gain x power, for gains (T, K, Q).

    The largest x is summed apart, because it could swallow all the others.
    """
    for t in range(gain.shape[0]):
        for k in range(gain.shape[1]):
            gains, out = gain[t, k], sinr[t, k]
            top, largest, rest = 0, 0.0, noise[k]
            for q in range(len(power)):
                x = gains[q] * power[q]
                top, largest, rest = (q if x > largest else top), max(x, largest), rest + min(x, largest)
            for q in range(len(power)):
                x = gains[q] * power[q]
                out[q] = x / (rest + (largest - x))
            out[top] = largest / rest


@kernel
def score_actions(actions: Any, rows: Any, links: Any, constants: Any, results: Any) -> bool:
    """Apply each copy's action to its frame `rows`, where -1 skips a copy.

    Returns False, with nothing changed, if an action is out of range.
    """
    log_rate, sinr, strongest = links
    seat_cost, handover_cost, failure_cost, failure_sinr = constants
    serving, load, counts, utility, rate, own_sinr, user_reward, bs_reward = results
    num_users, num_bs = log_rate.shape[1:]
    for n in range(len(rows)):
        for k in range(num_users):
            if rows[n] >= 0 and not 0 <= actions[n, k] < num_bs:
                return False
    left = np.empty(num_users, np.int64)
    for n, row in enumerate(rows):
        if row < 0:
            continue
        for q in range(num_bs):
            load[n, q], bs_reward[n, q] = 0, 0.0
        handovers = failures = invalid = present = 0
        for k in range(num_users):
            station, before = actions[n, k], serving[n, k]
            if strongest[row, k] < 0:
                station = -1
            elif log_rate[row, k, station] == -np.inf:
                station = before if before >= 0 and log_rate[row, k, before] > -np.inf else strongest[row, k]
                invalid += 1
            serving[n, k], left[k] = station, before if station != before else -1
            if station >= 0:
                load[n, station] += 1
                present += 1

        total = 0.0
        for k in range(num_users):
            station, values = serving[n, k], log_rate[row, k]
            rate[n, k] = own_sinr[n, k] = user_reward[n, k] = 0.0
            if station < 0:
                continue
            gap = 0.0
            if left[k] >= 0:
                fails = sinr[row, k, left[k]] < failure_sinr
                gap, handovers, failures = (
                    failure_cost if fails else handover_cost,
                    handovers + 1,
                    failures + fails,
                )
                bs_reward[n, left[k]] -= gap
            share = values[station] - math.log(load[n, station])
            total, rate[n, k], own_sinr[n, k] = total + (share - gap), math.exp(share), sinr[row, k, station]

            # What the user adds to the utility where it is, and the most that it could add elsewhere.
            best, adds = station, values[station] - seat_cost[load[n, station]]
            most = adds
            for q in range(num_bs):
                if values[q] - seat_cost[load[n, q] + 1] > most:
                    best, most = q, values[q] - seat_cost[load[n, q] + 1]
            missed = max(adds - most, WORST_CHOICE)
            user_reward[n, k] = missed - gap
            bs_reward[n, station] += missed - gap
            bs_reward[n, best] += missed
        utility[n] = total / num_users
        counts[n, HANDOVERS], counts[n, FAILURES] = handovers, failures
        counts[n, INVALID_ACTIONS], counts[n, PRESENT] = invalid, present
    return True
