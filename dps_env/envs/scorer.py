"""The seam between the forms and the tasks: a cursor over each copy's frames, and what a task adds to it."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from dps_env.envs.blocks import Blocks
from dps_env.envs.snapshot import Snapshot
from dps_env.envs.views import Integers, Seen, make_view, marked
from dps_env.solver import ConvergenceWarning, Problem
from dps_env.solver.compiled import CompiledSolver
from dps_env.solver.serving_sets import set_axes
from dps_env.tasks import TASKS
from dps_env.utils.threads import in_parallel
from dps_env.world import Frames, FrameSource, World

# Seeds below this are for evaluation, so a reset without a seed never draws one.
FIRST_TRAINING_SEED = 1_000_000

# One copy and its row, or a slice of the copies and an array of their rows.
Copies = int | slice
Rows = int | Integers


def draw_episode_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(FIRST_TRAINING_SEED, 2**63))


def solver_for(world: World) -> CompiledSolver:
    scenario = world.scenario
    constants = world.sinr_target_db, world.noise_w, world.max_power_w, world.weights
    search = scenario.node_limit, scenario.serving_bs
    return CompiledSolver(scenario.objective, scenario.num_antennas, *constants, *search)


class Scorer(ABC):
    """Episodes of one world, with a row of each array for each copy. A task is a subclass.

    The abstract methods speak the task's own actions and its dictionary observation. The others apply the
    view, and are what the forms call.

    Attributes:
        rewards: (copies,), of each copy's last step.
        serving: (copies, K), each user's BS in that step, or -1. Sets have one more axis, as in `Solution`.
    """

    rewards: NDArray[np.float64]

    def __init__(self, world: World, num_copies: int) -> None:
        self.world, self.view = world, make_view(world, world.scenario)
        marked(self.view.actions.space, world.scenario)
        self.has_oracle = world.scenario.reward == "regret"
        self.blocks = Blocks(world.scenario, num_copies)
        self.episode_seeds: list[int | None] = [None] * num_copies
        shape = num_copies, world.scenario.num_users, *set_axes(world.scenario.serving_bs)
        self.serving = np.full(shape, -1, dtype=np.int64)
        self._episodes: list[FrameSource | None] = [None] * num_copies
        # What the view read for all copies' last observation, and for their last step.
        self._shown: Seen | None = None
        self._scored_on: Seen | None = None

    @abstractmethod
    def prepare(self, rows: slice, frames: Frames) -> None:
        """Work out all that does not depend on the agent, for the new blocks of one or more copies.

        Several threads call it at once, on different rows.
        """

    def begin(self, copy: int, row: int) -> None:  # noqa: B027
        """Set the copy's state for the start of an episode."""

    @abstractmethod
    def seen(self, copies: Copies, rows: Rows) -> dict[str, NDArray[Any]]:
        """At least the view's keys of the dictionary observation, in fresh arrays."""

    @abstractmethod
    def score(self, actions: Integers, rows: Integers) -> None:
        """Apply each copy's action to its row, where -1 skips a copy. One out of range changes nothing."""

    @abstractmethod
    def record(self, copies: Copies) -> dict[str, Any]:
        """The info of the frame last scored, in fresh arrays."""

    @abstractmethod
    def best_actions(self, rows: Integers) -> Integers:
        """The oracle's actions, solved on demand where the reward does without them."""

    def open_options(self, rows: Integers) -> NDArray[np.bool_]:
        """(copies, numbers, options), those open to each number of the action. By default, candidates."""
        return self.blocks.candidates[rows].repeat(self.world.scenario.serving_bs, axis=1)

    def history(self, rows: Integers) -> dict[str, NDArray[Any]]:
        """What pictures keep of the frames just scored, in fresh arrays over the copies."""
        return {"position_m": self.blocks.position_m.take(rows, 0)}

    def snapshot(self, copy: int, frames_scored: int, history: Seen) -> Snapshot:
        """What the task's picture shows. `history` has the copy's latest frames, and none after a reset."""
        trail_m = history["position_m"] if history else self.blocks.position_m[[copy * self.blocks.length]]
        series = {key: values for key, values in history.items() if values.ndim == 1}
        reported = history["reported"][-1] if "reported" in history else None
        return Snapshot(
            max(frames_scored - 1, 0), trail_m, self.serving[copy].copy(), series, reported=reported
        )

    def lead_in(self, copy: int, episode: FrameSource) -> None:  # noqa: B027
        """Take from a new episode any frames that come before the first one to be scored."""

    def start(self, copies: Sequence[int], seeds: Sequence[int]) -> None:
        """Put each copy on the first frame of its seed."""
        whole_episode_fits = self.blocks.length > self.world.scenario.num_frames
        stale, self._shown = [], None
        for copy, seed in zip(copies, seeds, strict=True):
            # Policies are compared on one seed after another, and then its frames are still there.
            if not (whole_episode_fits and self.episode_seeds[copy] == seed):
                self.episode_seeds[copy], self._episodes[copy] = None, self.world.episode(seed)
                stale.append(copy)
        self.load(stale, [0] * len(stale))
        for copy, seed in zip(copies, seeds, strict=True):
            self.episode_seeds[copy] = seed
            self.begin(copy, copy * self.blocks.length)

    def load(self, copies: Sequence[int], first_frames: Sequence[int]) -> None:
        """Make the next block of each copy. An episode has one more frame, for the last observation."""

        def load_part(part: slice) -> None:
            total = self.world.scenario.num_frames + 1
            episodes: list[Any] = self._episodes
            for copy, first_frame in zip(copies[part], first_frames[part], strict=True):
                if first_frame == 0:
                    self.lead_in(copy, episodes[copy])
            for run, count in self.blocks.runs(copies[part], [total - first for first in first_frames[part]]):
                frames = self.world.next_frames(episodes[run], count)
                self.prepare(self.blocks.store(run.start, frames), frames)

        in_parallel(load_part, len(copies), least=1)

    def observe(self, copies: Copies, rows: Rows) -> Any:
        seen = self.seen(copies, rows)
        self._shown = self.view.annotated(seen) if isinstance(copies, slice) else None
        return self.view.observation(self._shown or seen)

    def step(self, action: ArrayLike, leading: tuple[int, ...], rows: Integers) -> None:
        """Score the view's action, which has these leading axes."""
        view = self.view
        actions = view.actions.checked(action, leading)
        if not leading:
            actions = actions[None]
        if view.translates:
            actions[rows < 0] = 0
            view.actions.require_range(actions)
            self._scored_on, self._shown = self._shown or self.seen(slice(None), rows), None
            actions = view.to_native(actions, self._scored_on)
        self.score(actions, rows)

    def info(self, copies: Copies) -> dict[str, Any]:
        info = self.record(copies)
        if self.view.translates and self.has_oracle:
            seen = self._scored_on or self.seen(slice(None), np.zeros(len(self.serving), dtype=np.int64))
            return self.view.translated_info(info, {key: array[copies] for key, array in seen.items()})
        return info

    def oracle_actions(self, rows: Integers) -> Integers:
        best = self.best_actions(rows)
        return self.view.from_native(best, self.seen(slice(None), rows)) if self.view.translates else best

    def action_masks(self, rows: Integers) -> NDArray[np.bool_]:
        masks = self.open_options(rows)
        if self.view.translates:
            masks = self.view.masks(masks, self.seen(slice(None), rows))
        return masks.reshape(len(rows), -1)

    def problem(self, rows: Rows) -> Problem:
        world, (channel, candidates, errors) = self.world, self.blocks.links(rows)
        # A `Problem` knows a user out of coverage by its zero links, and refuses an empty set. Where the
        # user has live links outside its cluster, it is given only the zero ones.
        uncovered = ~candidates.any(axis=-1, keepdims=True)
        candidates = candidates | (uncovered & ~(np.abs(channel) ** 2).any(axis=-1))
        return Problem(
            channel, world.sinr_target_db, world.noise_w, world.max_power_w, world.weights, candidates, errors
        )


def make_scorer(world: World, num_copies: int) -> Scorer:
    return TASKS[world.scenario.task].scorer(world, num_copies)


def report_unsound_solve(failed: bool) -> None:
    """Raise if a solve gave no number, and else warn that its bounds did not meet."""
    if failed:
        raise FloatingPointError(
            "The solver found no answer for this frame. Check that the gains, noise_w and max_power_w "
            "are in the same units."
        )
    message = "A solve reached node_limit or ran out of precision. See info['oracle_gap_db']."
    warnings.warn(message, ConvergenceWarning, stacklevel=5)


def reset_needed(started: bool) -> ResetNeeded:
    cause = "The episode has ended" if started else "The environment has no episode yet"
    return ResetNeeded(f"{cause}: call reset() first.")
