"""The best plan for a whole episode, when handovers have a price."""

import itertools
import math
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from baselines.links import Action, Observation, reset_first, world_of
from dps_env import InputError, Solver
from dps_env.world import World

MAX_ENUMERATED = 4096
MAX_FRAMES = 10_000
MAX_USERS = 128
MAX_CHANNEL_ENTRIES = 2**25

_NEARBY_FRAMES = 12
_MOVES_A_USER = 4
_MAX_PAIR_MOVES = 64
_MAX_ROUNDS = 12

Associations = NDArray[np.int64]


class Hindsight:
    """The plan of least total loss, regret plus handovers, found with the whole episode in view.

    Dynamic programming over each frame's associations: all of them if no frame has more than
    `max_enumerated` (`variant` is then "exact"), and else a pool that grows around the best plan so far
    ("pool"). The pool holds the oracle's plan, so the result is never worse than that.
    """

    privileged = True
    observation = "dict"
    observe = ("action_mask",)

    def __init__(self, max_enumerated: int = MAX_ENUMERATED) -> None:
        if type(max_enumerated) is not int or not 0 <= max_enumerated <= MAX_ENUMERATED:
            raise InputError(
                f"max_enumerated must be a whole number from 0 to {MAX_ENUMERATED}; got {max_enumerated!r}."
            )
        self._max_enumerated = max_enumerated
        self._env: Any = None
        self._plan: Associations | None = None
        self.variant = "exact"

    def reset(self, env: gym.Env) -> None:
        world = world_of(env, "hindsight")
        self._env, self._plan, self.variant = env.unwrapped, None, "exact"
        if world.scenario.handover_cost_db == 0:
            return  # The frames are then independent, and the oracle is the best plan.
        search = _Search(world, self._env.episode_seed)
        if search.most_associations() <= self._max_enumerated:
            self._plan = search.exact_plan()
        else:
            self._plan, self.variant = search.pool_plan(), "pool"

    def __call__(self, observation: Observation) -> Action:
        if self._env is None:
            raise reset_first("hindsight")
        if self._plan is None:
            return self._env.oracle_action()
        return np.maximum(self._plan[self._env.frame_index], 0)


class _Search:
    """An episode's frames, and for each a pool of associations with their regrets."""

    def __init__(self, world: World, seed: int) -> None:
        scenario = world.scenario
        entries = scenario.num_frames * scenario.num_users * scenario.num_bs * scenario.num_antennas
        if (
            scenario.num_frames > MAX_FRAMES
            or scenario.num_users > MAX_USERS
            or entries > MAX_CHANNEL_ENTRIES
        ):
            raise InputError(
                f"hindsight holds the whole episode, so it takes at most {MAX_FRAMES:,} frames, "
                f"{MAX_USERS} users and {MAX_CHANNEL_ENTRIES:,} frames x users x BSs x antennas."
            )
        self._price_db = scenario.handover_cost_db
        self._frames = frames = world.episode(seed).next_frames(scenario.num_frames)
        self._solver = Solver(world)
        oracle = self._solver.solve(frames.channel, frames.candidates, error_variance=frames.error_variance)
        self._oracle = oracle.association
        self._oracle_cost_db = oracle.cost_db
        self._pools = [association[None] for association in self._oracle]
        self._regrets_db = [np.zeros(1) for _ in self._oracle]
        self._tried = [{association.tobytes()} for association in self._oracle]

    def most_associations(self) -> int:
        return max(map(math.prod, np.maximum(self._frames.candidates.sum(axis=2), 1).tolist()))

    def exact_plan(self) -> Associations:
        for frame, candidates in enumerate(self._frames.candidates):
            choices = [np.flatnonzero(row).tolist() or [-1] for row in candidates]
            self._offer(frame, np.array(list(itertools.product(*choices))))
            self._tried[frame].clear()
        return self._cheapest_path()

    def pool_plan(self) -> Associations:
        plan = self._oracle
        for frame in range(len(plan)):
            self._offer(frame, self._frames.nearest[[0, frame]])
        for _ in range(_MAX_ROUNDS):
            for frame in range(len(plan)):
                self._offer(frame, self._around(plan, frame))
            plan, before = self._cheapest_path(), plan
            if np.array_equal(plan, before):
                break
        return plan

    def _around(self, plan: Associations, frame: int) -> Associations:
        """The plan's associations of nearby frames, and this frame's with one or two users moved."""
        current, users = plan[frame], np.arange(plan.shape[1])
        nearby = plan[max(0, frame - _NEARBY_FRAMES) : frame + _NEARBY_FRAMES + 1]
        gain = np.where(self._frames.candidates[frame], self._frames.mean_gain[frame], 0)
        strongest = np.argsort(-gain, axis=1, kind="stable")[:, :_MOVES_A_USER].T
        guides = np.vstack(
            [
                self._oracle[frame],
                self._frames.nearest[0],
                nearby[0],
                nearby[-1],
                plan[max(0, frame - 1) : frame + 2],
            ]
        )
        targets = np.vstack([strongest, guides])
        which, moved = np.nonzero(targets != current)
        singles = np.where(users == moved[:, None], targets[which], current)
        # Two users that interfere often gain only by moving together, as the guides move them.
        which, moved = np.nonzero(guides != current)
        moves = dict.fromkeys(zip(moved.tolist(), guides[which, moved].tolist(), strict=True))
        chosen = list(itertools.islice(itertools.combinations(moves, 2), _MAX_PAIR_MOVES))
        pairs = np.array(chosen, dtype=np.int64).reshape(-1, 2, 2)
        doubles = np.tile(current, (len(pairs), 1))
        np.put_along_axis(doubles, pairs[..., 0], pairs[..., 1], axis=1)
        return np.vstack([nearby, singles, doubles])

    def _offer(self, frame: int, associations: Associations) -> None:
        """Score the new ones among `associations`, and pool those that could be part of a best plan."""
        oracle, candidates = self._oracle[frame], self._frames.candidates[frame]
        allowed = (associations >= 0) & candidates[np.arange(len(oracle)), associations]
        rows = {row.tobytes(): row for row in np.where(allowed, associations, oracle)}
        fresh = [row for key, row in rows.items() if key not in self._tried[frame]]
        self._tried[frame].update(rows)
        if not fresh:
            return
        errors = None if self._frames.error_variance is None else self._frames.error_variance[frame]
        results = self._solver.solve(self._frames.channel[frame], candidates, fresh, errors)
        regret_db = np.maximum(results.cost_db - self._oracle_cost_db[frame], 0)
        # Stepping over to the oracle's association and back costs two handovers for each user that differs.
        useful = regret_db <= 2 * self._price_db * (results.association != oracle).sum(axis=1)
        self._pools[frame] = np.vstack([self._pools[frame], results.association[useful]])
        self._regrets_db[frame] = np.concatenate([self._regrets_db[frame], regret_db[useful]])

    def _cheapest_path(self) -> Associations:
        """Viterbi's algorithm, from the nearest candidates on which users start."""
        previous, total_db, steps = self._frames.nearest[:1], np.zeros(1), []
        for pool, regret_db in zip(self._pools, self._regrets_db, strict=True):
            # An association is never worth leaving from if the best one can reach it for less than its total.
            best = total_db.argmin()
            kept = np.flatnonzero(
                total_db <= total_db[best] + self._handovers_db(previous[[best]], previous)[0]
            )
            arrival_db = total_db[kept] + self._handovers_db(pool, previous[kept])
            steps.append(kept[arrival_db.argmin(axis=1)])
            previous, total_db = pool, arrival_db.min(axis=1) + regret_db
        index, plan = total_db.argmin(), np.empty_like(self._oracle)
        for frame in reversed(range(len(plan))):
            plan[frame], index = self._pools[frame][index], steps[frame][index]
        return plan

    def _handovers_db(self, after: Associations, before: Associations) -> NDArray[np.float64]:
        """The price of each change, (after, before). Entering or leaving coverage is no handover."""
        count = np.zeros((len(after), len(before)), dtype=np.uint8)
        for user in np.flatnonzero((after[0] >= 0) & (before[0] >= 0)):
            count += after[:, user, None] != before[:, user]
        return np.multiply(count, self._price_db, dtype=np.float64)
