"""What `evaluate` returns, and the files that it is saved as."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dps_env.results.metrics import BASELINE, TaskMetrics, task_metrics
from dps_env.results.records import SCORE_EDGES, PolicyRecord
from dps_env.results.replay import replay_episode
from dps_env.results.statistics import (
    CONFIDENCE,
    NO_ESTIMATE,
    Estimate,
    mean_interval,
    paired_difference,
    trust,
)
from dps_env.results.table import Table
from dps_env.scenario import Scenario
from dps_env.utils.errors import InputError, import_extra, is_whole, unknown_name
from dps_env.utils.output import StrPath, plain, write_csv, write_json
from dps_env.version import __version__
from dps_env.world import World

if TYPE_CHECKING:
    from dps_env.plots.report import Page

FORMAT = "dps-env evaluation"
FORMAT_VERSION = 1


class Tabulated:
    """Shows its `table()` in a terminal, in a notebook and in a paper."""

    def table(self) -> Table:
        raise NotImplementedError

    def to_markdown(self) -> str:
        """The table in Markdown."""
        return self.table().markdown()

    def to_latex(self) -> str:
        """The table as a LaTeX `tabular`, which needs the package booktabs."""
        return self.table().latex()

    def __repr__(self) -> str:
        return self.table().text()

    def _repr_html_(self) -> str:
        return self.table().html()


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Tabulated):
    """Policies' results on common episodes. `print` shows the table, and so does a notebook.

    Attributes:
        env, scenario, seed, episodes: what was played. Episode e has the seed `seed + e`.
        policies: a `PolicyRecord` by name.
        notes: what a reader of the numbers should know, such as a policy that was left out.
        built_in: for each built-in policy that played, its name in `policies`.
    """

    env: str
    scenario: Scenario
    seed: int
    episodes: int
    policies: Mapping[str, PolicyRecord]
    notes: tuple[str, ...]
    built_in: Mapping[str, str]

    @cached_property
    def task(self) -> TaskMetrics:
        return task_metrics(self.scenario)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "task"}

    def per_episode(self, policy: str, metric: str | None = None) -> NDArray[np.float64]:
        """(episodes,), the metric's mean per frame in each episode. By default "regret_db" or "loss_w"."""
        episodes, metric = self._record(policy).episodes, self._or_main(metric)
        if metric in self.task.derived:
            raise InputError(
                f"{metric} has no value per episode. Use mean(), or one of: {', '.join(episodes)}."
            )
        if metric not in episodes:
            raise unknown_name("metric", metric, self.task.metrics)
        return episodes[metric].copy()

    def mean(self, policy: str, metric: str | None = None) -> Estimate:
        """The metric over all episodes, with its 95% interval. It is NaN if it was not measured."""
        task = self.task
        if (derived := task.derived.get(metric := self._or_main(metric))) is None:
            return mean_interval(self.per_episode(policy, metric), task.measured[metric].bounds)
        own, other = self._record(policy), self._reference(metric)
        if derived.reference and other is None:
            return NO_ESTIMATE
        return derived.estimate(own, other and self.policies[other], self.scenario)

    def difference(self, policy: str, other: str, metric: str | None = None) -> Estimate:
        """The mean of `policy` minus that of `other`, with the 95% interval of the paired episodes."""
        metric = self._or_main(metric)
        pair = self.per_episode(policy, metric), self.per_episode(other, metric)
        return paired_difference(*pair, self.task.measured[metric].bounds)

    def to_dict(self) -> dict[str, Any]:
        """What `dps bench --json` prints. A number that does not exist is None."""
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "env": self.env,
            "scenario": self.scenario.to_dict(),
            "seed": self.seed,
            "episodes": self.episodes,
            "confidence": CONFIDENCE,
            "policies": {name: plain(self._policy_dict(name)) for name in self.policies},
            "notes": list(self.notes),
        }

    def to_pandas(self, level: str = "episode") -> Any:
        """A `DataFrame` with a row for each policy and "episode", or for each "frame" (extra: pandas).

        Its columns are policy, episode, seed, frame if asked for, and the metrics. Frames need
        `evaluate(..., keep_frames=True)`.
        """
        return import_extra("pandas", "pandas").DataFrame(self._columns(level))

    def replay(self, policy: str, episode: int | None = None) -> "Page":
        """One episode of the policy beside the optimum, by default its worst, as an interactive page.

        A notebook shows it inline, and its `save(path)` writes an HTML file.
        """
        if episode is None:
            episode = self._worst(policy)
        elif not is_whole(episode) or not 0 <= episode < self.episodes:
            raise InputError(
                f"episode must be a whole number from 0 to {self.episodes - 1}; got {episode!r}."
            )
        if episode is None or self._record(policy).actions[episode] is None:
            raise InputError("An earlier version played this episode, and did not keep its actions.")
        return self._page([self._replayed(policy, episode, f"episode {episode}")])

    def save(self, folder: StrPath) -> None:
        """Write summary.json, episodes.csv, a picture of the scores' distribution, and report.html."""
        from dps_env.plots.distribution import save_distribution
        from dps_env.plots.report import distribution_data

        columns = self._columns("episode")
        write_csv(Path(folder, "episodes.csv"), list(columns), zip(*columns.values(), strict=True))
        write_json(Path(folder, "summary.json"), self.to_dict())
        score, edges = (
            self.task.score_of_users or self.task.metrics[self.task.score],
            SCORE_EDGES * self.task.score_unit,
        )
        counted = "user" if self.task.score_of_users else "frame"
        counts = {name: record.score_counts for name, record in self.policies.items()}
        picture = Path(folder, f"{score.label.replace(' ', '_')}_cdf.png")
        save_distribution(picture, edges, counts, score.label, score.unit, counted, self.env)

        # The user's own policies come first, and the optimum is beside each.
        optimum = self.built_in.get(self.task.optimum)
        names = [name for name in self.policies if name != optimum] or list(self.policies)
        names.sort(key=lambda name: (name in self.built_in.values(), name == self.built_in.get("random")))
        worst = {name: episode for name in names if (episode := self._worst(name)) is not None}
        replays = [self._replayed(name, episode, "worst episode") for name, episode in worst.items()]
        distribution = distribution_data(edges, counts, score.axis_label, counted)
        self._page(replays, self.table().html(), distribution).save(Path(folder, "report.html"))

    def heading(self) -> str:
        scenario, last_seed = self.scenario, self.seed + self.episodes - 1
        sizes = {"user": scenario.num_users, "BS": scenario.num_bs, "antenna": scenario.num_antennas}
        sizes |= {"episode": self.episodes, "frame": scenario.num_frames}
        counted = (f"{count} {noun}{'s' * (count != 1)}" for noun, count in sizes.items())
        seeds = f"seeds {self.seed} to {last_seed}" if self.episodes > 1 else f"seed {self.seed}"
        return "{}: {}, {} with {} each; {} of {}, {}".format(self.env, *counted, seeds)

    def table(self) -> Table:
        task = self.task
        shown = [key for key in task.columns if key not in task.derived or self._can_derive(key)]
        grid = [["policy", *(task.metrics[key].heading for key in shown)]]
        for name in self.policies:
            grid.append(
                [
                    label_of(name, [self.policies[name]]),
                    *(self.cell(name, key, task.columns[key]) for key in shown),
                ]
            )
        return Table(self.heading(), grid, [*self.footnotes(shown), *self.notes])

    def cell(self, policy: str, key: str, with_interval: bool = True) -> str:
        if policy not in self.policies or policy == self._reference(key):
            return "-"
        metric = self.task.metrics[key]
        estimate = self.mean(policy, key).scaled(metric.shown_scale)
        return (estimate if with_interval else Estimate(estimate.mean, math.nan, math.nan)).text(
            metric.digits
        )

    def footnotes(self, shown: list[str]) -> Iterator[str]:
        if self.episodes == 1:
            yield "Values are means per frame. One episode gives no intervals."
        else:
            yield "Values are means per frame unless stated, with 95% intervals over episodes in brackets."
            yield from filter(None, [trust(self.episodes)])
        for key in shown:
            if meaning := self.task.metrics[key].meaning:
                yield meaning.format(reference=self._reference(key))
        if any(record.privileged for record in self.policies.values()):
            yield "* A privileged policy reads the true frames, so it is a yardstick and not a competitor."
        if any("pool" in record.variant for record in self.policies.values()):
            yield "(pool) marks the best plan over a pool of associations. A better plan may exist."

    def _or_main(self, metric: str | None) -> str:
        main, loss = self.task.main, self.task.headline
        if not metric and loss not in (main, self.task.score):
            message = f"Without a metric this is {main}, but policies are ranked by {loss}. Name one of them."
            warnings.warn(f"{message} {self.task.metrics[loss].meaning}", stacklevel=3)
        return metric or main

    def _record(self, policy: str) -> PolicyRecord:
        if policy not in self.policies:
            raise unknown_name("policy", policy, self.policies)
        return self.policies[policy]

    def _worst(self, policy: str) -> int | None:
        """The episode of the lowest reward, among those whose actions were kept."""
        record = self._record(policy)
        kept = [episode for episode, actions in enumerate(record.actions) if actions is not None]
        return min(kept, key=lambda episode: record.episodes["reward"][episode], default=None)

    def _replayed(self, policy: str, episode: int, which: str) -> dict[str, Any]:
        seed, optimum = self.seed + episode, self.built_in.get(self.task.optimum)
        sides = [(name, self.policies[name].actions[episode]) for name in (policy, optimum) if name]
        sides = [side for side in sides if side[1] is not None]
        return replay_episode(self.scenario, seed, sides) | {"title": f"{policy}: {which} (seed {seed})"}

    def _page(self, replays: list[dict[str, Any]], *rest: Any) -> "Page":
        from dps_env.plots.report import make_page

        cost = self.task.metrics[self.task.cost].axis_label
        return make_page(self.heading(), World(self.scenario), cost, replays, *rest)

    def _reference(self, metric: str) -> str | None:
        """The policy with which this metric compares the others, if it played."""
        wanted = getattr(self.task.derived.get(metric), "reference", None)
        if wanted != BASELINE:
            return self.built_in.get(wanted or "")
        if len(self.policies) == 1:
            return None
        return "channel" if "channel" in self.policies else next(iter(self.policies))

    def _can_derive(self, metric: str) -> bool:
        return self.task.derived[metric].reference is None or self._reference(metric) is not None

    def _columns(self, level: str) -> dict[str, NDArray[Any]]:
        if level not in ("episode", "frame"):
            raise unknown_name("level", level, ["episode", "frame"])
        records = list(self.policies.values())
        if level == "episode":
            values = np.array([list(record.episodes.values()) for record in records]).swapaxes(0, 1)[
                ..., None
            ]
        elif records[0].frames is None:
            raise InputError("The frames were not kept. Call evaluate(..., keep_frames=True).")
        else:
            values = np.moveaxis(np.array([record.frames for record in records]), 2, 0)
        policy, episode, frame = np.indices(values.shape[1:]).reshape(3, -1)
        seeds = np.array(range(self.seed, self.seed + self.episodes))
        columns = {"policy": np.array(list(self.policies), dtype=object)[policy], "episode": episode}
        columns |= {"seed": seeds[episode]} | ({"frame": frame} if level == "frame" else {})
        return columns | dict(zip(self.task.measured, values.reshape(len(values), -1), strict=True))

    def _policy_dict(self, name: str) -> dict[str, Any]:
        record = self.policies[name]
        means = {metric: self.mean(name, metric) for metric in self.task.metrics}
        ahead = {other: self.difference(name, other, "reward") for other in self.policies if other != name}
        return {
            **{metric: estimate.mean for metric, estimate in means.items()},
            "intervals": {metric: _interval(estimate) for metric, estimate in means.items()},
            "reward_differences": {
                other: {"mean": estimate.mean, "interval": _interval(estimate)}
                for other, estimate in ahead.items()
            },
            "oracle_gap_db": record.oracle_gap_db if self.scenario.reward == "regret" else None,
            "privileged": record.privileged,
            "variant": record.variant or None,
        }


def label_of(policy: str, records: list[PolicyRecord]) -> str:
    """The policy's name with every variant that played, and with a star if it is privileged."""
    variant = "/".join(sorted({record.variant for record in records} - {""}))
    return policy + f" ({variant})" * bool(variant) + " *" * any(record.privileged for record in records)


def _interval(estimate: Estimate) -> list[float] | None:
    return [estimate.low, estimate.high] if np.isfinite(estimate.half_width) else None
