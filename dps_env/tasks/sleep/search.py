"""Searching the sets of awake BSs: bounds that spare most solves, and the cheapest plan of an episode."""

from typing import Any

import numpy as np

from dps_env.tasks.sleep.kernels import ACCOUNT_COLUMNS, ASLEEP, BUDGET, IDLE, LOSS, SLOPE, missed_share
from dps_env.utils.compiling import kernel, subkernel


@kernel
def bound_sets(
    channel: Any, candidates: Any, powers: Any, target: Any, noise: Any, price: float, bounds: Any
) -> None:
    """A bound below the loss of each set, in each frame. Bit q of a set's number is BS q.

    Without interference the n users that a set covers would need the weighted power A, so it spends at
    least min(A, budget), and t <= budget / A. Also, the users of a BS with M antennas have
    sum SINR / (1 + SINR) <= M. Some BS serves n' = ceil(n / BSs) or more, so t gamma <= M / (n' - M).
    """
    num_frames, num_users, num_bs, num_antennas = channel.shape
    num_sets = bounds.shape[1]
    fixed, budget, size = np.zeros(num_sets), np.zeros(num_sets), np.zeros(num_sets)
    for s in range(num_sets):
        for q in range(num_bs):
            is_awake = (s >> q) & 1
            fixed[s] += powers[IDLE, q] if is_awake else powers[ASLEEP, q]
            budget[s] += is_awake * powers[BUDGET, q]
            size[s] += is_awake
    least_target = most_target = target[0]
    for gamma in target:
        least_target, most_target = min(least_target, gamma), max(most_target, gamma)

    need, alone, covered = np.empty(num_sets), np.empty(num_sets), np.empty(num_sets)
    for f in range(num_frames):
        present = 0
        for s in range(num_sets):
            alone[s] = covered[s] = 0.0
        for i in range(num_users):
            if least_needs(channel[f, i], candidates[f, i], powers, target[i] * noise[i], need):
                present += 1
                for s in range(num_sets):
                    alone[s] += need[s] if need[s] < np.inf else 0.0
                    covered[s] += need[s] < np.inf
        for s in range(num_sets):
            served = budget[s] / alone[s] if alone[s] > budget[s] else 1.0
            if covered[s] > size[s] * num_antennas:
                excess = np.ceil(covered[s] / size[s]) - num_antennas
                served = min(served, num_antennas / (excess * least_target))
            spent = alone[s] if served >= 1.0 else budget[s]
            shortfall = present - covered[s] + covered[s] * missed_share(served, most_target)
            bounds[f, s] = fixed[s] + spent + price * shortfall


@subkernel
def least_needs(links: Any, candidates: Any, powers: Any, scale: float, need: Any) -> bool:
    """One user's weighted power without interference, at its best BS of each set. False if it is absent."""
    is_present = False
    for q in range(len(candidates)):
        is_present |= candidates[q]
    need[0] = np.inf
    for q in range(len(candidates) if is_present else 0):
        gain = 0.0
        for m in range(links.shape[1]):
            gain += links[q, m].real ** 2 + links[q, m].imag ** 2
        own = min(scale * powers[SLOPE, q] / gain, 1e300) if candidates[q] else np.inf
        for s in range(1 << q):
            need[s + (1 << q)] = min(need[s], own)
    return is_present


@kernel
def keep_best(frames: Any, numbers: Any, found: Any, best: Any, accounts: Any) -> None:
    """Note each set that beats the best of its frame so far."""
    for n, f in enumerate(frames):
        if found[n, LOSS] < accounts[f, LOSS]:
            best[f] = numbers[n]
            for column in range(ACCOUNT_COLUMNS):
                accounts[f, column] = found[n, column]


@kernel
def find_cheapest_plan(table_w: Any, wake_w: Any, totals_w: Any, plan: Any) -> None:
    """Dynamic programming from all BSs awake. Bit q of a set's number is BS q.

    `totals_w[t, s]` is the least loss of frames 0 to t that ends in set s. Waking is a sum over the BSs, so
    the step from one frame's sets to the next relaxes one BS at a time, in Q 2^Q operations.
    """
    num_frames, num_sets = table_w.shape
    for t in range(num_frames):
        total_w = totals_w[t]
        for s in range(num_sets):
            total_w[s] = totals_w[t - 1, s] if t else 0.0  # falling asleep is free
        for q in range(len(wake_w)):
            bit = 1 << q
            for first in range(0, num_sets, 2 * bit):
                for s in range(first, first + bit):
                    off_w, on_w = total_w[s], total_w[s + bit]
                    total_w[s], total_w[s + bit] = min(off_w, on_w), min(on_w, off_w + wake_w[q])
        for s in range(num_sets):
            total_w[s] += table_w[t, s]

    waking_w = np.zeros(num_sets)
    for s in range(num_sets):
        for q in range(len(wake_w)):
            waking_w[s] += ((s >> q) & 1) * wake_w[q]
    following = 0
    for t in range(num_frames - 1, -1, -1):
        least_w = np.inf
        for s in range(num_sets):
            if totals_w[t, s] + waking_w[following & ~s] < least_w:
                least_w, plan[t] = totals_w[t, s] + waking_w[following & ~s], s
        following = plan[t]
