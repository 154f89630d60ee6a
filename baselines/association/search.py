"""Local search for the association of least mean loss over draws of the channels."""

import math

import numpy as np
from numpy.typing import NDArray

from baselines.association.beliefs import Draws
from baselines.links import Action
from dps_env import Solver

_FIRST_DRAWS = 4
_MAX_SWEEPS = 10
# Less than this is the solver's rounding.
_LEAST_GAIN_DB = 1e-4


class Search:
    """Improves `best`, whose loss is its mean cost over `draws` plus the `price_db` (K, Q) of its links.

    A change must gain `caution` standard errors of that mean, so that lucky draws move fewer users.
    """

    def __init__(
        self,
        solver: Solver,
        draws: Draws,
        candidates: NDArray[np.bool_],
        price_db: NDArray[np.float64],
        start: Action,
        caution: float = 0.0,
    ) -> None:
        self._solver, self._draws, self._candidates, self._price_db = solver, draws, candidates, price_db
        self._users, self._caution = np.arange(len(start)), caution
        self.best, self._best_db = start, self._losses_db(start[None], slice(None))[0]

    def offer(self, association: Action) -> None:
        """Take `association` if its loss is lower."""
        gainful, losses_db = self._race(association[None])
        if len(gainful):
            self.best, self._best_db = association, losses_db[0]

    def descend(self, moves: NDArray[np.intp]) -> None:
        """Make those of the `moves`, each a (user, BS), that lower the loss, until none does."""
        # Once others have moved, a user may do better to go back.
        allowed = np.vstack([moves, np.c_[self._users, self.best]])
        for _ in range(_MAX_SWEEPS):
            moves = allowed[self.best[allowed[:, 0]] != allowed[:, 1]]
            gainful, losses_db = self._race(self._moved(moves))
            if not len(gainful):
                return
            self.best, self._best_db = self._moved(moves[gainful[0]]), losses_db[0]
            for move in moves[gainful[1:]]:
                self.offer(self._moved(move))

    def _moved(self, moves: NDArray[np.intp]) -> Action:
        """`best` after each move (user, BS)."""
        return np.where(self._users == moves[..., :1], moves[..., 1:], self.best)

    def _race(self, associations: Action) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The indices of the associations that beat `best`, the best first, and their loss in each draw.

        Most moves are plainly bad. So the draws double from stage to stage, and an association drops out
        once it trails by a standard error. That error falls to zero as the draws are used up.
        """
        alive, losses_db = np.arange(len(associations)), np.empty((len(associations), 0))
        used, total = 0, len(self._draws.channel)
        while len(alive) and used < total:
            stage = slice(used, used := min(total, max(_FIRST_DRAWS, 2 * used)))
            losses_db = np.hstack([losses_db, self._losses_db(associations[alive], stage)])
            change_db = losses_db - self._best_db[:used]
            doubt_db = change_db.std(axis=1) * (math.sqrt(1 / used - 1 / total) - self._caution / total**0.5)
            kept = change_db.mean(axis=1) < doubt_db - _LEAST_GAIN_DB
            alive, losses_db = alive[kept], losses_db[kept]
        order = np.argsort(losses_db.sum(axis=1), kind="stable")
        return alive[order], losses_db[order]

    def _losses_db(self, associations: Action, stage: slice) -> NDArray[np.float64]:
        """(associations, draws)."""
        cost_db = self._draws.solve(self._solver, stage, self._candidates, associations[:, None]).cost_db
        return cost_db + self._price_db[self._users, associations].sum(axis=1, keepdims=True)
