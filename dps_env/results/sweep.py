"""What `sweep` returns, and the files that it is saved as."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.results.evaluation import Evaluation, Tabulated, label_of
from dps_env.results.statistics import NO_ESTIMATE
from dps_env.results.table import Table
from dps_env.utils.errors import import_extra, unknown_name
from dps_env.utils.output import StrPath, plain, write_csv, write_json

FORMAT = "dps-env sweep"
FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Tabulated):
    """An `Evaluation` for each value of one setting. `sweep[value]` gives one, and `print` shows the table.

    Attributes:
        key, values: the setting and its values.
        results: in the order of the values.
        metric: what the table and the figure show.
    """

    key: str
    values: tuple[Any, ...]
    results: tuple[Evaluation, ...]
    metric: str

    def __getitem__(self, value: Any) -> Evaluation:
        if plain(value) not in self.values:
            raise unknown_name(f"value of {self.key}", value, map(repr, self.values))
        return self.results[self.values.index(plain(value))]

    def curve(self, policy: str, metric: str | None = None) -> NDArray[np.float64]:
        """(values, 3): the mean and both ends of its 95% interval. NaN where the policy was left out."""
        if policy not in (labels := self._labels()):
            raise unknown_name("policy", policy, labels)
        metric = metric or self.metric
        return np.array(
            [each.mean(policy, metric) if policy in each.policies else NO_ESTIMATE for each in self.results]
        )

    def to_dict(self) -> dict[str, Any]:
        """What `dps sweep --json` prints."""
        document = {"format": FORMAT, "format_version": FORMAT_VERSION, "vary": self.key}
        return document | {"values": list(self.values), "results": [each.to_dict() for each in self.results]}

    def to_pandas(self, level: str = "mean") -> Any:
        """A `DataFrame` whose first column is the setting (extra: pandas).

        With "mean" it has the rows of sweep.csv, and with "episode" those of `Evaluation.to_pandas`.
        """
        pandas = import_extra("pandas", "pandas")
        if level not in ("mean", "episode"):
            raise unknown_name("level", level, ["mean", "episode"])
        if level == "mean":
            return pandas.DataFrame(self._rows())
        parts = [result.to_pandas(level) for result in self.results]
        for value, part in zip(self.values, parts, strict=True):
            part.insert(0, self._column, [value] * len(part))
        return pandas.concat(parts, ignore_index=True)

    def save(self, folder: StrPath) -> None:
        """Write sweep.csv, sweep.json, and the figures as PNG and PDF."""
        from dps_env.plots.curves import save_curves, save_trade_off

        rows = self._rows()
        header = list({key: None for row in rows for key in row})
        write_csv(Path(folder, "sweep.csv"), header, (map(row.get, header) for row in rows))
        write_json(Path(folder, "sweep.json"), self.to_dict())

        first, labels = self.results[0], self._labels()
        metrics, title = (
            first.task.metrics,
            f"{first.env}, {first.episodes} episodes per point, 95% intervals",
        )

        def paths(name: str) -> list[Path]:
            return [Path(folder, f"{name}.{suffix}") for suffix in ("png", "pdf")]

        def shown(policy: str, metric: str) -> NDArray[np.float64]:
            return self.curve(policy, metric) * metrics[metric].shown_scale

        curves = {label: shown(name, self.metric) for name, label in labels.items()}
        save_curves(paths("sweep"), self.key, self.values, curves, metrics[self.metric].axis_label, title)
        if (pair := first.task.trade_off) is not None:
            pairs = {label: (shown(name, pair[0]), shown(name, pair[1])) for name, label in labels.items()}
            axis_labels = [metrics[metric].axis_label for metric in pair]
            save_trade_off(paths("trade_off"), self.key, self.values, pairs, axis_labels, title)

    def table(self) -> Table:
        first, labels = self.results[0], self._labels()
        grid = [[self.key, *labels.values()]]
        remarks: dict[str, list[str]] = {}
        for value, result in zip(map(str, self.values), self.results, strict=True):
            grid.append([value, *(result.cell(name, self.metric) for name in labels)])
            for remark in (*result.footnotes([self.metric]), *result.notes):
                remarks.setdefault(remark, []).append(value)
        footnotes = [
            remark if len(values) == len(self.values) else f"At {self.key} = {', '.join(values)}: {remark}"
            for remark, values in remarks.items()
        ]
        played = (
            first.heading().rpartition("; ")[2] if self.key != "num_frames" else f"{first.episodes} episodes"
        )
        heading = f"{first.env}: {first.task.metrics[self.metric].heading} against {self.key}; {played}"
        return Table(heading, grid, footnotes)

    @property
    def _column(self) -> str:
        """The setting's column. `reward` is a setting and a metric too."""
        return f"{self.key}_setting" if self.key in self.results[0].task.metrics else self.key

    def _labels(self) -> dict[str, str]:
        records: dict[str, list[Any]] = {}
        for result in self.results:
            for name, record in result.policies.items():
                records.setdefault(name, []).append(record)
        return {name: label_of(name, own) for name, own in records.items()}

    def _rows(self) -> list[dict[str, Any]]:
        rows = []
        for value, result in zip(self.values, self.results, strict=True):
            for name in result.policies:
                row = {self._column: value, "policy": name, "episodes": result.episodes}
                for metric in result.task.metrics:
                    row |= zip(
                        (metric, f"{metric}_low", f"{metric}_high"), result.mean(name, metric), strict=True
                    )
                rows.append(row)
        return rows
