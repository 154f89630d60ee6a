"""What a reader of a run's numbers should know."""

from collections.abc import Iterator, Mapping

import numpy as np

from dps_env.envs.scorer import FIRST_TRAINING_SEED
from dps_env.evaluation.schedule import Run
from dps_env.results.metrics import TaskMetrics
from dps_env.results.records import PolicyRecord
from dps_env.solver.solution import TOLERANCE_DB

OVERLOADED = "The network is overloaded"
_MOSTLY = 0.5
_RANGES = {"channels": "channels_range", "gains": "gains_range", "trace": "trace_range_s"}


def notes_on(
    run: Run, task: TaskMetrics, played: Mapping[str, PolicyRecord], ample: str | None
) -> Iterator[str]:
    """`ample` names the task's most feasible policy, if it played."""
    scenario, first = run.setup.scenario, next(iter(played.values()))
    gap_db = max(record.oracle_gap_db for record in played.values())
    if gap_db > TOLERANCE_DB[scenario.objective]:
        yield (
            f"The oracle stopped up to {gap_db:.3g} dB short of a proven optimum in some frames, "
            "where the regret may be that much too low. Raise node_limit."
        )
    for name, record in played.items():
        for key, metric in task.measured.items():
            if metric.warning and (mean := record.episodes[key].mean()):
                yield metric.warning.format(policy=name, mean=mean)
    if uncovered := np.mean(first.episodes.get("uncovered", 0)):
        yield (
            f"On average {uncovered:.3g} of the {scenario.num_users} users were absent or out of coverage, "
            "and were not scored."
        )
    shares = (
        played[ample].episodes["feasible_rate"] if ample else first.episodes.get("oracle_feasible_rate", 1)
    )
    if (share := np.mean(shares)) < _MOSTLY:
        yield (
            f"{OVERLOADED}: even {ample or 'the oracle'} met every SINR target in only {share:.0%} "
            "of the frames. Run `dps inspect` with the same settings to find a load that works."
        )
    yield from _on_episodes(run, task)


def _on_episodes(run: Run, task: TaskMetrics) -> Iterator[str]:
    scenario = run.setup.scenario
    summaries = [each for own in run.summaries.values() for each in own.values() if "means" in each]
    measured = [each["metrics"] for each in summaries]
    if lacking := [key for key in task.stored if key not in min(measured, key=len)]:
        yield (
            f"An earlier version played some of these episodes, and did not measure {', '.join(lacking)}. "
            "Use a new folder to get these metrics too."
        )
    if any(
        "digest" not in each and "revision" in each and "ping_pongs" in each["metrics"] for each in summaries
    ):
        yield "Version 0.2.0 played some of these episodes. Its ping-pongs include stays of a whole second."
    for source, part in _RANGES.items():
        is_whole_file = getattr(scenario, source) is not None and getattr(scenario, part) is None
        if is_whole_file and not all(player.is_stock for player in run.players):
            yield (
                "Seeds do not separate training from evaluation here, because all episodes come from the "
                f"whole of `{source}`. If a policy was trained or tuned on it, give each its own {part}."
            )
    if len(run.seeds) > 1 and any(getattr(scenario, source) for source in _RANGES):
        yield (
            "Episodes are windows of one file, and may overlap or be the same. The intervals hold for this "
            "file, and understate the spread over others like it."
        )
    if run.seeds[-1] >= FIRST_TRAINING_SEED:
        yield f"Seeds from {FIRST_TRAINING_SEED:,} are for training and tuning. Report results on lower ones."
