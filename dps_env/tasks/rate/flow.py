"""The exact optimum of a frame, as a minimum-cost flow from the users through the BSs to a sink.

The n-th user of a BS costs d(n) = n ln n - (n - 1) ln(n - 1), which rises with n. An association is optimal
if there are prices with which every user is at its best BS, and d(n) <= price <= d(n + 1) at every BS. The
solver keeps those two rules for the users and for a number of seats at each BS, and moves users or seats
along shortest paths until each BS has as many seats as users. Node Q is the sink.
"""

import math
from typing import Any

import numpy as np

from dps_env.utils.compiling import kernel, subkernel


@kernel
def best_associations(
    value: Any, seat_cost: Any, seats: Any, price: Any, association: Any, total: Any, prices: Any
) -> None:
    """Maximise the sum of `value` (T, K, Q) less the seats' costs, in one frame after another.

    A value of minus infinity rules a link out. `seats` and `price` (Q + 1,) carry one frame's answer to the
    next, and may start as zeros. `prices` (T, Q) gets those that prove each answer.
    """
    num_users, sink = value.shape[1:]
    excess, first_user = np.empty(sink + 1, np.int64), np.empty(sink, np.int64)
    users = np.empty(num_users, np.int64), first_user  # linked lists, one for each BS
    path = np.empty(sink + 1), np.empty(sink + 1, np.int64), np.empty(sink + 1, np.int64), np.empty(sink + 1)
    for t in range(len(value)):
        take_best_offers(value[t], seats, price, association[t], excess, users)
        for source in range(sink + 1):
            while excess[source] > 0:
                target = shortest_path(source, value[t], seat_cost, seats, price, excess, users, path)
                move_along(source, target, seats, association[t], users, path)
                excess[source], excess[target] = excess[source] - 1, excess[target] + 1
        for q in range(sink):
            prices[t, q] = price[q] = price[q] - price[sink] if seats[q] else 0.0
        price[sink] = total[t] = 0.0
        for k in range(num_users):
            if association[t, k] >= 0:
                total[t] += value[t, k, association[t, k]] - math.log(seats[association[t, k]])


@subkernel
def take_best_offers(value: Any, seats: Any, price: Any, association: Any, excess: Any, users: Any) -> None:
    """Put each user at its best BS under the prices. A node's excess is what flows in and not on."""
    next_user, first_user = users
    sink = len(first_user)
    excess[sink] = 0
    for q in range(sink):
        first_user[q], excess[q], excess[sink] = -1, -seats[q], excess[sink] + seats[q]
    for k in range(len(value)):
        best, most = -1, -np.inf
        for q in range(sink):
            if value[k, q] - price[q] > most:
                best, most = q, value[k, q] - price[q]
        association[k] = best
        if best >= 0:
            next_user[k], first_user[best] = first_user[best], k
            excess[best], excess[sink] = excess[best] + 1, excess[sink] - 1


@subkernel
def shortest_path(
    source: int, value: Any, seat_cost: Any, seats: Any, price: Any, excess: Any, users: Any, path: Any
) -> int:
    """Dijkstra's search for the nearest node that lacks flow. Prices rise until the path costs nothing."""
    (next_user, first_user), (reach, origin, mover, settled) = users, path
    sink = len(first_user)
    for q in range(sink + 1):
        reach[q], settled[q] = np.inf, np.inf
    node, distance = source, 0.0
    while excess[node] >= 0:
        reach[node], settled[node] = -np.inf, distance
        start = distance - price[node]
        if node == sink:
            for q in range(sink):
                if seats[q] and start + price[q] - seat_cost[seats[q]] < reach[q]:
                    reach[q], origin[q] = start + price[q] - seat_cost[seats[q]], sink
        else:
            if start + price[sink] + seat_cost[seats[node] + 1] < reach[sink]:
                reach[sink], origin[sink] = start + price[sink] + seat_cost[seats[node] + 1], node
            k = first_user[node]
            while k >= 0:
                values, own = value[k], start + value[k, node]
                for q in range(sink):
                    if own + price[q] - values[q] < reach[q]:
                        reach[q], origin[q], mover[q] = own + price[q] - values[q], node, k
                k = next_user[k]
        distance = np.inf
        for q in range(sink + 1):
            if -np.inf < reach[q] < distance:
                node, distance = q, reach[q]
    for q in range(sink + 1):
        price[q] += max(distance - settled[q], 0.0)
    return node


@subkernel
def move_along(source: int, node: int, seats: Any, association: Any, users: Any, path: Any) -> None:
    """An edge between two BSs moves a user. One to the sink adds a seat, and one from it removes one."""
    (next_user, first_user), (_, origin, mover, _) = users, path
    sink = len(first_user)
    while node != source:
        before = origin[node]
        if node == sink:
            seats[before] += 1
        elif before == sink:
            seats[node] -= 1
        else:
            k, ahead = mover[node], first_user[before]
            if ahead == k:
                first_user[before] = next_user[k]
            else:
                while next_user[ahead] != k:
                    ahead = next_user[ahead]
                next_user[ahead] = next_user[k]
            association[k], next_user[k], first_user[node] = node, first_user[node], k
        node = before
