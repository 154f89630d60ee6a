"""The small views of the rate task: a row of features for each user, or for each BS.

Both start from the rates that the filtered reports promise. docs/rate.md defines the columns.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.envs.actions import Actions, Agent
from dps_env.envs.ranked import RankedChoices, as_batch
from dps_env.envs.views import Seen, View, vector_space
from dps_env.tasks.rate.rates import seat_costs
from dps_env.utils.compiling import kernel, subkernel
from dps_env.world import World
from dps_env.world.frames import GAIN_FLOOR_DB

# A user's row has these columns for each choice, and then its own.
ON_OFFER, SERVING, RATE, NET_RATE, SEAT, SINR, TREND, JOINERS, PRESSURE, PRICE, NET_OF_PRICE = range(11)
CHOICE_FEATURES, USER_FEATURES = 11, 3
# A BS's row.
LOAD, POWER, OWN_USERS, SOFT_USERS, LEAVING, JOINING, NEXT_DOOR, WEAKEST_HOLD, NEAREST_CATCH = range(9)
STATION_FEATURES = 9
USER_LIMIT, STATION_LIMIT = 7.0, 5.0

_KEYS = ("gain_db", "mean_gain_db", "serving", "action_mask")
_NEPERS_PER_DB = math.log(10.0) / 10.0
_INERTIA = 0.4  # the other users are taken to value their own BS by this much more
_UNHEARD = -30.0  # stands for ln of the rate and of the SINR of a link that is not reported


def _constants(world: World) -> tuple[Any, ...]:
    scenario = world.scenario
    power_db = 10 * np.log10(world.max_power_w / scenario.num_antennas)
    num_reported = scenario.report_cells if scenario.sensing == "reports" else scenario.num_bs
    rate = float(scenario.num_antennas), scenario.max_efficiency * math.log(2)
    return power_db, seat_costs(scenario.num_users), rate, num_reported, float(np.mean(10 ** (power_db / 10)))


def _links(seen: Seen) -> tuple[NDArray[Any], ...]:
    return tuple(as_batch(seen[key]) for key in _KEYS)


class UserRows(RankedChoices):
    """The ranked view, by filtered received power."""

    keys = _KEYS

    def __init__(self, world: World, num_choices: int, user: Agent) -> None:
        super().__init__(num_choices, True, user)
        self._constants, self._failure_db = _constants(world), float(world.scenario.failure_sinr_db)
        self._shape = user.count, CHOICE_FEATURES * num_choices + USER_FEATURES
        self.observation_space = vector_space(math.prod(self._shape), USER_LIMIT)

    def strength_db(self, seen: Seen) -> NDArray[np.float32]:
        gain_db = seen["mean_gain_db"]
        return np.where(
            gain_db > GAIN_FLOOR_DB, gain_db + self._constants[0].astype(np.float32), np.float32(-1e4)
        )

    def observation(self, seen: Seen) -> NDArray[np.float32]:
        choices = self.choices(seen)
        rows = np.zeros((math.prod(choices.shape[:-2]), *self._shape), np.float32)
        describe_users(as_batch(choices), _links(seen), self._constants, self._failure_db, rows)
        return rows.clip(-USER_LIMIT, USER_LIMIT, out=rows).reshape(*choices.shape[:-2], -1)


class StationRows(View):
    keys = _KEYS

    def __init__(self, world: World, actions: Actions) -> None:
        self.actions, self._constants = actions, _constants(world)
        self.observation_space = vector_space(world.scenario.num_bs * STATION_FEATURES, STATION_LIMIT)

    def observation(self, seen: Seen) -> NDArray[np.float32]:
        *leading, _, num_bs = seen["serving"].shape
        rows = np.zeros((math.prod(leading), num_bs, STATION_FEATURES), np.float32)
        describe_stations(_links(seen), self._constants, rows)
        return rows.clip(-STATION_LIMIT, STATION_LIMIT, out=rows).reshape(*leading, -1)


@subkernel
def new_outlook(num_users: int, num_bs: int) -> Any:
    links, users = (num_users, num_bs), num_users
    return (
        np.empty(links),
        np.empty(links),
        np.empty(users, np.int64),
        np.empty(users, np.int64),
        np.empty(users),
        np.empty(num_bs, np.int64),
    )


@subkernel
def look_ahead(gain_db: Any, serving: Any, allowed: Any, constants: Any, outlook: Any) -> None:
    """What the reports promise: ln of each link's efficiency, and its SINR.

    Also each user's BS, the best other one for it with the others where they are, and its gain from that
    move.
    """
    power_db, seat_cost, (num_antennas, most_nats), num_reported, mean_power = constants
    log_rate, sinr, home, wish, gain, load = outlook
    num_users, num_bs = gain_db.shape
    for q in range(num_bs):
        load[q] = 0
    for k in range(num_users):
        home[k], total, heard, weakest_db = -1, 1.0, 0, np.inf
        for q in range(num_bs):
            is_heard = gain_db[k, q] > GAIN_FLOOR_DB
            sinr[k, q] = math.exp(_NEPERS_PER_DB * (gain_db[k, q] + power_db[q])) if is_heard else 0.0
            total, log_rate[k, q] = total + sinr[k, q], _UNHEARD
            heard, weakest_db = heard + is_heard, min(weakest_db, gain_db[k, q] if is_heard else np.inf)
            if serving[k, q] and allowed[k, q]:
                home[k], load[q] = q, load[q] + 1
        # The cells that a full report leaves out count as one BS of mean power, at its weakest gain.
        if num_reported <= heard < num_bs:
            total += mean_power * math.exp(_NEPERS_PER_DB * weakest_db)
        for q in range(num_bs):
            if sinr[k, q] > 0.0:
                sinr[k, q] /= max(total - sinr[k, q], 1.0)
                log_rate[k, q] = math.log(min(math.log1p(num_antennas * sinr[k, q]), most_nats))
    for k in range(num_users):
        wish[k], gain[k] = -1, -np.inf
        for q in range(num_bs):
            if (
                sinr[k, q] > 0.0
                and allowed[k, q]
                and q != home[k]
                and log_rate[k, q] - seat_cost[load[q] + 1] > gain[k]
            ):
                wish[k], gain[k] = q, log_rate[k, q] - seat_cost[load[q] + 1]
        if home[k] >= 0:
            gain[k] -= log_rate[k, home[k]] - seat_cost[load[home[k]]]


@subkernel
def price_seats(outlook: Any, allowed: Any, seat_cost: Any, bids: Any, price: Any) -> None:
    """What a seat at each BS costs the other users, if they may answer by leaving or joining that BS.

    A user bids its ln R there, less the best that it has elsewhere. A BS admits the highest bids while they
    cover their seats. A seat then costs its own price or the bid that it displaces.
    """
    log_rate, sinr, home, _, _, load = outlook
    num_users, num_bs = price.shape
    count = np.empty(num_bs, np.int64)
    for q in range(num_bs):
        count[q], bids[q, 0] = 0, np.inf
    for k in range(num_users):
        best = second = _UNHEARD
        for q in range(num_bs):
            price[k, q] = -np.inf  # it holds the bid until the last loop
            if sinr[k, q] > 0.0 and allowed[k, q]:
                is_own = q == home[k]
                price[k, q] = net = log_rate[k, q] + _INERTIA * is_own - seat_cost[load[q] + 1 - is_own]
                best, second = max(best, net), max(second, min(best, net))
        for q in range(num_bs):
            if price[k, q] > -np.inf:
                elsewhere = second if price[k, q] == best else best
                price[k, q] = bid = log_rate[k, q] + _INERTIA * (q == home[k]) - elsewhere
                if bid > 0.0:
                    place = count[q] = count[q] + 1
                    while bids[q, place - 1] < bid:
                        bids[q, place], place = bids[q, place - 1], place - 1
                    bids[q, place] = bid
    for q in range(num_bs):
        bids[q, count[q] + 1], seats = 0.0, 0
        while bids[q, seats + 1] > seat_cost[seats + 1]:
            seats += 1
        inside, outside = max(seat_cost[seats], bids[q, seats + 1]), min(seat_cost[seats + 1], bids[q, seats])
        for k in range(num_users):
            price[k, q] = inside if price[k, q] >= bids[q, seats] else outside


@subkernel
def chance_of_moving(gain: float) -> float:
    """A soft threshold on a user's gain from its wish."""
    return 1.0 / (1.0 + math.exp(min(1.5 - 5.0 * gain, 50.0)))


@subkernel
def decibels(ratio: float) -> float:
    return math.log(ratio) / _NEPERS_PER_DB if ratio > 0.0 else _UNHEARD / _NEPERS_PER_DB


@kernel
def describe_users(choices: Any, links: Any, constants: Any, failure_db: float, rows: Any) -> None:
    """Fill the rows (copies, K, features), which come as zeros."""
    latest_db, gain_db, serving, allowed = links
    seat_cost, num_users = constants[1], gain_db.shape[1]
    log_rate, sinr, home, wish, gain, load = outlook = new_outlook(num_users, gain_db.shape[2])
    movers, pressure = np.empty(num_users, np.int64), np.empty(len(load))
    price, bids = np.empty(log_rate.shape), np.empty((len(load), num_users + 2))
    for n in range(len(rows)):
        look_ahead(gain_db[n], serving[n], allowed[n], constants, outlook)
        price_seats(outlook, allowed[n], seat_cost, bids, price)
        num_movers = 0
        for q in range(len(load)):
            pressure[q] = 0.0
        for k in range(num_users):
            if gain[k] > 0.0:
                movers[num_movers], num_movers = k, num_movers + 1
            if wish[k] >= 0 and home[k] >= 0:
                chance = chance_of_moving(gain[k])
                pressure[wish[k]] += chance
                pressure[home[k]] -= chance
        for k in range(num_users):
            if choices[n, k, 0] < 0:
                continue
            own, base = rows[n, k, -USER_FEATURES:], home[k] if home[k] >= 0 else choices[n, k, 0]
            base_net = log_rate[k, base] - seat_cost[load[base] + (base != home[k])]
            if home[k] >= 0:
                own[0], own[1] = 1.0, min((decibels(sinr[k, base]) - failure_db) / 4.0 - 2.0, 2.0)
                for j in movers[:num_movers]:
                    own[2] += (home[j] == base and gain[j] > gain[k]) / math.sqrt(load[base])
            for place in range(choices.shape[2]):
                q, row = choices[n, k, place], rows[n, k, place * CHOICE_FEATURES :]
                if q < 0:
                    break
                seat = seat_cost[load[q] + (q != home[k])]
                net = log_rate[k, q] - seat - base_net
                row[ON_OFFER], row[SERVING], row[SEAT] = 1.0, q == home[k], seat - 2.0
                row[RATE], row[NET_RATE] = max(log_rate[k, q] - log_rate[k, base], -3.0), max(3.0 * net, -4.0)
                row[SINR] = max(decibels(sinr[k, q]) / 10.0, -3.0)
                row[TREND] = (latest_db[n, k, q] - gain_db[n, k, q]) / 2.0
                row[PRESSURE] = pressure[q] / math.sqrt(load[q] + 1.0)
                net_of_price = log_rate[k, q] - price[k, q] - (log_rate[k, base] - price[k, base])
                row[PRICE], row[NET_OF_PRICE] = (
                    3.0 * (price[k, q] - seat),
                    max(6.0 * net_of_price - 2.0, -5.0),
                )
                for j in movers[:num_movers]:
                    row[JOINERS] += (j != k and wish[j] == q and gain[j] > net) / math.sqrt(load[q] + 1.0)


@kernel
def describe_stations(links: Any, constants: Any, rows: Any) -> None:
    """Fill the rows (copies, Q, features), which come as zeros."""
    _, gain_db, serving, allowed = links
    power_db, (num_users, num_bs) = constants[0], gain_db.shape[1:]
    _, sinr, home, wish, gain, load = outlook = new_outlook(num_users, num_bs)
    borders, usual, most_db = np.empty(num_bs), num_users / num_bs + 1.0, -np.inf
    for q in range(num_bs):
        most_db = max(most_db, power_db[q])
    for n in range(len(rows)):
        look_ahead(gain_db[n], serving[n], allowed[n], constants, outlook)
        row = rows[n]
        for q in range(num_bs):
            borders[q], row[q, WEAKEST_HOLD], row[q, NEAREST_CATCH] = 0.0, 3.0, -3.0
        for k in range(num_users):
            top, top_db, total = -1, -np.inf, 0.0
            for q in range(num_bs):
                if sinr[k, q] > 0.0 and allowed[n, k, q] and gain_db[n, k, q] + power_db[q] > top_db:
                    top, top_db = q, gain_db[n, k, q] + power_db[q]
            if top < 0:
                continue
            row[top, OWN_USERS] += 1.0
            for q in range(num_bs):
                if sinr[k, q] > 0.0 and allowed[n, k, q]:
                    sinr[k, q] = math.exp(0.25 * (gain_db[n, k, q] + power_db[q] - top_db))
                    total += sinr[k, q]
                else:
                    sinr[k, q] = 0.0
            own = home[k]
            for q in range(num_bs):
                if sinr[k, q] == 0.0:
                    continue
                row[q, SOFT_USERS] += sinr[k, q] / total
                if own >= 0 and q != own:
                    lead = (gain_db[n, k, q] + power_db[q] - gain_db[n, k, own] - power_db[own]) / 5.0
                    row[q, NEAREST_CATCH] = max(row[q, NEAREST_CATCH], lead)
                    row[own, WEAKEST_HOLD] = min(row[own, WEAKEST_HOLD], -lead)
            if own >= 0 and wish[k] >= 0:
                chance = chance_of_moving(gain[k])
                for here, there, column in ((own, wish[k], LEAVING), (wish[k], own, JOINING)):
                    row[here, column] += chance
                    row[here, NEXT_DOOR] += math.sqrt(chance) * math.log((load[there] + 1.0) / usual)
                    borders[here] += math.sqrt(chance)
        for q in range(num_bs):
            row[q, LOAD], row[q, POWER] = load[q], (power_db[q] - most_db) / 10.0
            for column in (LOAD, OWN_USERS, SOFT_USERS):
                row[q, column] = math.log((row[q, column] + 1.0) / usual)
            row[q, LEAVING], row[q, JOINING] = math.log1p(row[q, LEAVING]), math.log1p(row[q, JOINING])
            row[q, NEXT_DOOR] /= borders[q] + 0.1
