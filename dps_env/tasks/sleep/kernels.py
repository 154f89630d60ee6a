"""The bookkeeping on either side of the solves of sets of awake BSs."""

import math
from typing import Any

import numpy as np

from dps_env.solver.kernels.batch import COST_DB, LOWER_BOUND_DB, SERVED_FRACTION
from dps_env.utils.compiling import kernel, subkernel

# Columns of a set's account, which leaves out waking.
LOSS, POWER, TRANSMIT_POWER, SHORTFALL, PRESENT, GAP_DB = range(6)
ACCOUNT_COLUMNS = 6
# Columns of a step's counts.
WAKES, NUM_AWAKE, NUM_PRESENT = range(3)
# Rows of the BSs' constants.
IDLE, ASLEEP, SLOPE, BUDGET, WAKE = range(5)


@kernel
def stage_sets(
    channel: Any,
    candidates: Any,
    frames: Any,
    awake: Any,
    powers: Any,
    staged: Any,
    usable: Any,
    members: Any,
    slots: Any,
) -> None:
    """Make problem n from `frames[n]`, unless that is -1, with the BSs of `awake[n]` as its first columns.

    Each set has its own budget and weights. With channels times sqrt(budget / weight) all of these are 1,
    so that one call of the solver serves every set. `members[n]` lists the BS of each column, or -1.
    """
    for n in range(len(frames)):
        f = frames[n]
        slots[n] = n if f >= 0 else -1
        if f < 0:
            continue
        budget, q = budget_of(awake[n], powers), -1
        for column in range(members.shape[1]):
            q += 1
            while q < awake.shape[1] and not awake[n, q]:
                q += 1
            is_member = q < awake.shape[1]
            members[n, column], source = (q, q) if is_member else (-1, 0)
            amplitude = math.sqrt(budget / powers[SLOPE, source]) * is_member
            for i in range(channel.shape[1]):
                usable[n, i, column] = is_member and candidates[f, i, source]
                for part in range(channel.shape[3]):
                    staged[n, i, column, part] = channel[f, i, source, part] * amplitude


@subkernel
def budget_of(awake: Any, powers: Any) -> float:
    total = 0.0
    for q in range(len(awake)):
        total += awake[q] * powers[BUDGET, q]
    return total


@kernel
def settle_sets(
    candidates: Any,
    frames: Any,
    awake: Any,
    powers: Any,
    target: Any,
    price: float,
    members: Any,
    association: Any,
    budget_share: Any,
    summary: Any,
    bs_power: Any,
    accounts: Any,
) -> None:
    """Fill `bs_power` and the accounts of the solved problems, and turn their columns back into BSs."""
    for n in range(len(frames)):
        if frames[n] < 0:
            continue
        budget, served = budget_of(awake[n], powers), summary[n, SERVED_FRACTION]
        drawn = sent = shortfall = present = 0.0
        for q in range(awake.shape[1]):
            bs_power[n, q] = 0.0
            drawn += powers[IDLE, q] if awake[n, q] else powers[ASLEEP, q]
        for column, q in enumerate(members[n]):
            if q >= 0:
                bs_power[n, q] = budget_share[n, column] * budget / powers[SLOPE, q]
                drawn, sent = drawn + powers[SLOPE, q] * bs_power[n, q], sent + bs_power[n, q]
        for i in range(len(target)):
            is_present = False
            for q in range(awake.shape[1]):
                is_present |= candidates[frames[n], i, q]
            present += is_present
            if association[n, i] >= 0:
                association[n, i] = members[n, association[n, i]]
                shortfall += missed_share(served, target[i])
            elif is_present:
                shortfall += 1.0
        accounts[n, LOSS], accounts[n, POWER], accounts[n, TRANSMIT_POWER] = (
            drawn + price * shortfall,
            drawn,
            sent,
        )
        accounts[n, SHORTFALL], accounts[n, PRESENT] = shortfall, present
        is_silent = summary[n, COST_DB] == -np.inf
        accounts[n, GAP_DB] = 0.0 if is_silent else summary[n, COST_DB] - summary[n, LOWER_BOUND_DB]


@subkernel
def missed_share(served: float, target: float) -> float:
    """1 - log(1 + t gamma) / log(1 + gamma), which grows with 1 / t and falls as gamma grows."""
    return 0.0 if served >= 1.0 else 1.0 - math.log1p(served * target) / math.log1p(target)


@kernel
def switch(frames: Any, actions: Any, powers: Any, awake: Any, counts: Any, waking_w: Any) -> bool:
    """Put the actions in force, and count what they wake. False, and no change, if one is not 0 or 1."""
    for n in range(len(frames)):
        for q in range(actions.shape[1]):
            if frames[n] >= 0 and not 0 <= actions[n, q] <= 1:
                return False
    for n in range(len(frames)):
        if frames[n] < 0:
            continue
        counts[n, WAKES], counts[n, NUM_AWAKE], waking_w[n] = 0, 0, 0.0
        for q in range(actions.shape[1]):
            if actions[n, q] > awake[n, q]:
                counts[n, WAKES] += 1
                waking_w[n] += powers[WAKE, q]
            awake[n, q] = actions[n, q]
            counts[n, NUM_AWAKE] += awake[n, q]
    return True


@kernel
def reward_sets(
    frames: Any,
    accounts: Any,
    waking_w: Any,
    best_loss: Any,
    scale_w: float,
    association: Any,
    serving: Any,
    bs_load: Any,
    counts: Any,
    rewards: Any,
) -> float:
    """Finish a step; `best_loss` is empty if the oracle does not run. Returns the largest gap, or NaN."""
    gap_db = 0.0
    for n in range(len(frames)):
        if frames[n] < 0:
            continue
        for q in range(bs_load.shape[1]):
            bs_load[n, q] = 0
        for i in range(serving.shape[1]):
            serving[n, i] = association[n, i]
            if serving[n, i] >= 0:
                bs_load[n, serving[n, i]] += 1
        counts[n, NUM_PRESENT] = accounts[n, PRESENT]
        accounts[n, LOSS] += waking_w[n]
        accounts[n, POWER] += waking_w[n]
        rewards[n] = ((best_loss[frames[n]] if len(best_loss) else 0.0) - accounts[n, LOSS]) / scale_w
        if np.isnan(accounts[n, GAP_DB]):
            return np.nan
        gap_db = max(gap_db, accounts[n, GAP_DB])
    return gap_db
