"""One policy's part of an evaluation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.jobs.store import Arrays

# Frames are counted between these scores, which keeps an episode's record small however long it is.
# Neighbouring edges differ by 1% of the score, or by 0.0005 near zero.
SCORE_EDGES = 0.05 * np.sinh(np.linspace(-10, 10, 2000))


@dataclass(frozen=True, eq=False)
class PolicyRecord:
    """What one policy scored.

    Attributes:
        episodes: for each metric, its mean per frame in each episode. NaN stands for "not measured".
        histograms: for each episode, (2, n): bins of `SCORE_EDGES`, and how many frames fell in each.
        actions: for each episode, the actions of its first frames as they were applied, if they were kept.
        frames: (episodes, metrics, frames), after `keep_frames=True`.
        oracle_gap_db: the most by which the oracle may have missed the optimum in a frame.
    """

    episodes: dict[str, NDArray[np.float64]]
    histograms: list[NDArray[np.int32]]
    actions: list[NDArray[np.integer[Any]] | None]
    frames: NDArray[np.float64] | None
    oracle_gap_db: float
    privileged: bool
    variant: str

    @classmethod
    def gather(
        cls, summaries: Sequence[Arrays], metrics: Mapping[str, Any], keep_frames: bool
    ) -> "PolicyRecord":
        """From the policy's summary of each episode. One of an earlier version may lack some metrics."""

        def column(key: str) -> list[NDArray[Any]]:
            return [summary[key] for summary in summaries]

        def by_metric(summary: Arrays, key: str) -> list[Any]:
            found = dict(zip(map(str, summary["metrics"]), summary[key], strict=True))
            unknown = found["reward"] * np.nan
            return [
                each.formula(found) if each.formula else found.get(name, unknown)
                for name, each in metrics.items()
            ]

        means = np.array([by_metric(summary, "means") for summary in summaries])
        return cls(
            episodes=dict(zip(metrics, means.T.copy(), strict=True)),
            histograms=column("score_counts"),
            actions=[summary.get("actions") for summary in summaries],
            frames=np.array([by_metric(summary, "frames") for summary in summaries]) if keep_frames else None,
            oracle_gap_db=float(np.max(column("oracle_gap_db"))),
            privileged=bool(np.any(column("privileged"))),
            variant="/".join(sorted({str(word) for word in column("variant")} - {""})),
        )

    @property
    def score_counts(self) -> NDArray[np.int64]:
        """How many frames had a score up to each edge and above the one before, over all episodes."""
        bins, frames = np.concatenate(self.histograms, axis=1)
        return np.bincount(bins, frames, len(SCORE_EDGES) + 1).astype(np.int64)
