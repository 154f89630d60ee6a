"""`evaluate`: several policies on the same episodes."""

from numbers import Integral
from typing import Any

from dps_env.evaluation.env_setup import set_up_env
from dps_env.evaluation.notes import notes_on
from dps_env.evaluation.players import built_in_names, make_players
from dps_env.evaluation.schedule import Run, play_runs
from dps_env.jobs.running import Progress, require_placement
from dps_env.results.evaluation import Evaluation
from dps_env.results.metrics import task_metrics
from dps_env.results.records import PolicyRecord
from dps_env.utils.errors import InputError
from dps_env.utils.output import StrPath

MAX_KEPT_FRAMES = 20_000_000
MAX_EPISODES = 100_000


def evaluate(
    policies: Any = None,
    env: str = "DPS-v0",
    episodes: int = 20,
    seed: int = 0,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: StrPath | None = None,
    progress: Progress | None = None,
    wrappers: Any = None,
    keep_frames: bool = False,
    references: bool = True,
    **overrides: Any,
) -> Evaluation:
    """Play every policy on the same episodes.

    Args:
        policies: one policy, a list of them, or a dict of them by name. Each is a callable, a class, a
            Stable-Baselines3 model or a name for `make_policy`. None plays the quick built-in ones.
            Each episode gets a fresh copy of an object, so the one that you pass never changes.
        env: one of our ids, or one that you have registered on top of ours. Your policies then play under
            its wrappers. Scores always come from the unwrapped environment.
        episodes: how many. Episode e is that of `reset(seed=seed + e)`.
        seed: seeds below 1,000,000 are for evaluation, and the rest for training and tuning.
        jobs: the number of local processes, or -1 for one per core. By default a long run of
            built-in policies uses all cores, and your own code runs in this process.
        scheduler: the address of a Dask scheduler, in place of `jobs`.
        out: a folder for the results. Finished episodes stay there, and the same call resumes the run.
        progress: called with (finished, total) episodes.
        wrappers: a function from an environment to a wrapped one, or a list of them from the innermost on,
            for every policy of your own. A dict gives them by policy.
        keep_frames: keep each frame's metrics, for `to_pandas("frame")`.
        references: also play the policies that the task's table compares with, such as `hindsight`.
        overrides: scenario settings as for `gym.make`, such as `num_users=12` or `scenario="file.toml"`.

    >>> result = evaluate(["channel", "oracle"], episodes=2, num_frames=10)
    >>> result.mean("oracle").mean == 0 < result.difference("channel", "oracle").mean
    True
    """
    seeds = episode_seeds(episodes, seed)
    require_placement(jobs, scheduler)
    setup = set_up_env(env, overrides)
    players = make_players(policies, setup, wrappers, references)
    if keep_frames and (count := len(seeds) * setup.scenario.num_frames * len(players)) > MAX_KEPT_FRAMES:
        raise InputError(
            f"keep_frames would keep {count:,} frames over all policies; the limit is {MAX_KEPT_FRAMES:,}."
        )
    run = Run(setup, players, seeds, keep_frames, out)
    play_runs([run], jobs, scheduler, progress)
    result = result_of(run)
    if out is not None:
        result.save(out)
    return result


def episode_seeds(episodes: int, seed: int) -> range:
    if isinstance(episodes, bool) or not isinstance(episodes, Integral) or not 1 <= episodes <= MAX_EPISODES:
        raise InputError(f"episodes must be a whole number from 1 to {MAX_EPISODES:,}; got {episodes!r}.")
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number from 0; got {seed!r}.")
    return range(seed, int(seed) + int(episodes))


def result_of(run: Run) -> Evaluation:
    """The results of a run that has been played."""
    scenario, task = run.setup.scenario, task_metrics(run.setup.scenario)
    played, notes = {}, run.notes.copy()
    for index, player in enumerate(run.players):
        own = [run.summaries[seed][index] for seed in run.seeds]
        if refusals := [summary["refusal"] for summary in own if "refusal" in summary]:
            notes.append(f"{player.name} is left out: {refusals[0]}")
        else:
            played[player.name] = PolicyRecord.gather(own, task.measured, run.keep_frames)
            # Of notes that differ in a figure, the one with the largest is shown.
            if note := max((str(each.get("note", "")) for each in own), key=lambda note: (len(note), note)):
                notes.append(f"{player.name}: {note}")
    if not played:
        raise InputError(f"No policy can play this scenario. {notes[-1]}")
    built_in = {key: name for key, name in built_in_names(run.players).items() if name in played}
    notes += notes_on(run, task, played, built_in.get(task.most_feasible or ""))
    return Evaluation(
        run.setup.name, scenario, run.seeds.start, len(run.seeds), played, tuple(notes), built_in
    )
