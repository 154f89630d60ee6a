"""Each user's best path through an episode, given a price for each BS in each frame.

The links are `value` and `leaving` (T, Q + 1, K), with the users last so that they fill the vector lanes.
State Q stands for absence. `leaving` says what it costs to leave a state in that frame, as an index of
`costs`.
"""

from typing import Any

import numpy as np

from dps_env.utils.compiling import inlined, kernel, subkernel
from dps_env.world.kernels.vectors import use_widest_vectors


@kernel
def best_paths(episode: Any, price: Any, paths: Any, load: Any) -> float:
    """Fill `paths` (T, K) and their `load` (T, Q + 1). Returns the sum of their values less the prices."""
    num_users = paths.shape[1]
    total = viterbi(episode, price, 0, num_users, paths, scratch(episode, num_users))
    for t in range(len(paths)):
        for q in range(load.shape[1]):
            load[t, q] = 0
        for k in range(num_users):
            load[t, paths[t, k]] += 1
    return total


@kernel
def replan(episode: Any, seat_cost: Any, paths: Any, load: Any) -> float:
    """Give one user after another its best path at the true loads. Returns the sum of the utilities."""
    value, leaving, (handover_cost, failure_cost), start = episode
    absent, room, price = load.shape[1] - 1, scratch(episode, 1), np.empty(load.shape)
    for t in range(len(paths)):
        for q in range(absent + 1):
            price[t, q] = seat_cost[load[t, q] + 1] * (q < absent)
    for k in range(paths.shape[1]):
        seat(k, -1, seat_cost, paths, load, price)
        viterbi(episode, price, k, 1, paths, room)
        seat(k, 1, seat_cost, paths, load, price)

    total = 0.0
    for t in range(len(paths)):
        for k in range(paths.shape[1]):
            now, before = paths[t, k], paths[t - 1, k] if t else start[k]
            total += value[t, now, k] - (np.log(load[t, now]) if now < absent else 0.0)
            total -= cost_of(leaving[t, before, k], handover_cost, failure_cost) * (now != before)
    return total


@subkernel
def seat(k: int, change: int, seat_cost: Any, paths: Any, load: Any, price: Any) -> None:
    for t in range(len(paths)):
        q = paths[t, k]
        load[t, q] += change
        price[t, q] = seat_cost[load[t, q] + 1] * (q < load.shape[1] - 1)


@subkernel
def scratch(episode: Any, count: int) -> Any:
    num_frames, num_states, _ = episode[0].shape
    return (
        np.empty((num_states, count)),
        np.empty((num_states, count), np.int64),
        np.empty((2, count)),
        np.empty((num_frames + 1, count), np.int64),
    )


@inlined
def cost_of(kind: int, handover_cost: float, failure_cost: float) -> float:
    return handover_cost * (kind == 1) + failure_cost * (kind == 2)


@subkernel
def viterbi(episode: Any, price: Any, first: int, count: int, paths: Any, room: Any) -> float:
    """V_q <- max(V_q, the best V_r less the cost of leaving r) + value - price, for users from `first`.

    A stay is numbered by its first frame and its state. Each frame notes the stay that is best to leave, so
    the way back needs no table of all states. `leaving` has one more frame, in which all leave for free.
    """
    use_widest_vectors()
    value, leaving, (handover_cost, failure_cost), start = episode
    totals, stays, leavers, left = room
    num_frames, num_states, _ = value.shape
    for k in range(count):
        for q in range(num_states):
            totals[q, k], stays[q, k] = 0.0 if q == start[first + k] else -np.inf, q
        leavers[0, k] = -cost_of(leaving[0, start[first + k], first + k], handover_cost, failure_cost)
    for t in range(num_frames):
        moved, best, best_stay = leavers[t & 1], leavers[~t & 1], left[t + 1]
        for k in range(count):
            best[k] = -np.inf
        for q in range(num_states):
            total, stay, cost, entered = totals[q], stays[q], price[t, q], t * num_states + q
            gains, kinds = value[t, q, first:], leaving[t + 1, q, first:]
            for k in range(count):
                stayed, came, so_far, own, own_so_far = total[k], moved[k], best[k], stay[k], best_stay[k]
                own, now = (entered if came > stayed else own), max(stayed, came) + (gains[k] - cost)
                after = now - cost_of(kinds[k], handover_cost, failure_cost)
                total[k], stay[k] = now, own
                best[k], best_stay[k] = max(so_far, after), (own if after > so_far else own_so_far)

    value_of_all = 0.0
    for k in range(count):
        value_of_all, end = value_of_all + leavers[num_frames & 1, k], num_frames
        while end > 0:
            begin, q = divmod(left[end, k], num_states)
            for t in range(begin, end):
                paths[t, first + k] = q
            end = begin
    return value_of_all
