"""Planning under uncertainty: the solver's mean cost over draws of the channels that fit what is seen."""

from typing import Any

import numpy as np

from baselines.association.beliefs import Beliefs, Draws
from baselines.association.pricing import Pricing
from baselines.association.search import Search
from baselines.links import Action, Observation, heard_candidates, reset_first, world_of
from baselines.tuning import checked, with_tuned_defaults
from dps_env import GAIN_FLOOR_DB, InputError, Solver

MAX_CHANNEL_ENTRIES = 2**25

# Keeps the draws apart from those that the world makes from the same seed.
_STREAM = int.from_bytes(b"planner")
_VOTING_DRAWS = 32
_VOTE_MEMORY = 0.7


class Planner:
    """Moves single users while the mean cost over the draws, plus the price of the handovers, falls.

    Args:
        num_draws: the channels drawn in each frame.
        handover_share: the share of a handover's cost that one frame must repay. It is lower where a move's
            gain lasts longer, and higher where a gain is more often an error of the reports.
        num_moves: the moves tried in each frame. They are those that the draws' own optima favour most.
        caution: the standard errors of the draws by which a change must gain.
        mean_share: under reports, the weight of the filtered report, with the rest on the latest one.
        drift_db: under reports, the deviation of a gain from its report, apart from the measurement error.
        unreported_db: under reports, how far an unreported link lies below the reported ones, on average.

    A parameter left out takes its tuned value.
    """

    name = "planner"
    observation = "dict"
    observe = "all"

    def __init__(
        self,
        num_draws: int | None = None,
        handover_share: float | None = None,
        num_moves: int | None = None,
        caution: float | None = None,
        mean_share: float | None = None,
        drift_db: float | None = None,
        unreported_db: float | None = None,
    ) -> None:
        self._given = checked(num_draws=num_draws, num_moves=num_moves, whole=True)
        self._given |= checked(handover_share=handover_share, caution=caution)
        self._given |= checked(mean_share=mean_share, drift_db=drift_db, unreported_db=unreported_db)
        self._solver: Any = None
        self._pricing = Pricing()

    def reset(self, env: Any) -> None:
        self._world = world = world_of(env, self.name)
        scenario = world.scenario
        self._chosen = chosen = with_tuned_defaults(self.name, scenario, self._given)
        num_draws = int(chosen["num_draws"])
        if num_draws * scenario.num_users * scenario.num_bs * scenario.num_antennas > MAX_CHANNEL_ENTRIES:
            raise InputError(
                f"{self.name} takes at most {MAX_CHANNEL_ENTRIES:,} draws x users x BSs x antennas. "
                "Lower num_draws."
            )
        rng = np.random.default_rng([_STREAM, env.unwrapped.episode_seed])
        self._solver, self._beliefs = Solver(world), Beliefs(world, num_draws, rng)
        self._price_db = chosen["handover_share"] * scenario.handover_cost_db
        self._votes: Any = 0.0
        self._pricing.reset(env)

    def __call__(self, observation: Observation) -> Action:
        if self._solver is None:
            raise reset_first(self.name)
        observation, draws = self._believe(observation)
        # A link that is zero in some draw would make the mean cost infinite.
        links = heard_candidates(observation) & draws.channel.any(axis=-1).all(axis=0)
        serving, balanced = observation["serving"] > 0, self._pricing(observation)
        if not links.any():
            return balanced
        start = np.where((serving & links).any(axis=1), serving.argmax(axis=1), balanced)
        handovers = ~serving & serving.any(axis=1, keepdims=True)
        search = Search(
            self._solver, draws, links, self._price_db * handovers, start, self._chosen["caution"]
        )

        optima = draws.solve(self._solver, slice(_VOTING_DRAWS), links).association
        # Single moves cannot relieve a network that is overloaded in several places at once.
        search.offer(np.where(optima[0] < 0, start, optima[0]) if len(draws.channel) == 1 else balanced)
        votes = (optima[..., None] == np.arange(links.shape[1])).mean(axis=0)
        self._votes = votes = votes + _VOTE_MEMORY * self._votes
        lead = votes - np.take_along_axis(votes, search.best[:, None], axis=1)
        others = links & (np.arange(links.shape[1]) != search.best[:, None])
        order = np.argsort(-lead[others], kind="stable")
        search.descend(np.argwhere(others)[order[: int(self._chosen["num_moves"])]])
        return search.best

    def _believe(self, observation: Observation) -> tuple[Observation, Draws]:
        """What the policy knows, and the draws that fit it."""
        if self._world.scenario.sensing == "channels":
            return observation, self._beliefs.from_channels(observation)
        model = (self._chosen[name] for name in ("mean_share", "drift_db", "unreported_db"))
        return observation, self._beliefs.from_reports(observation, *model)


class InformedPlanner(Planner):
    """`planner` on the true mean gains of all links, in place of the reports."""

    name = "informed_planner"
    privileged = True

    def __init__(
        self,
        num_draws: int | None = None,
        handover_share: float | None = None,
        num_moves: int | None = None,
        caution: float | None = None,
    ) -> None:
        super().__init__(num_draws, handover_share, num_moves, caution)

    def reset(self, env: Any) -> None:
        super().reset(env)
        self._frames = self._world.episode(env.unwrapped.episode_seed)

    def _believe(self, observation: Observation) -> tuple[Observation, Draws]:
        if self._world.scenario.sensing == "channels":
            return super()._believe(observation)
        with np.errstate(divide="ignore"):
            gain_db = 10 * np.log10(self._frames.next_frames(1).mean_gain[0] / self._world.noise_w[:, None])
        gain_db = np.maximum(gain_db, GAIN_FLOOR_DB)
        informed = {**observation, "gain_db": gain_db, "mean_gain_db": gain_db}
        return informed, self._beliefs.from_mean_gains(gain_db)
