"""From the studies' arrays to the rows of each figure's CSV file. The pictures are drawn from these rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binomtest

from dps_env.jobs.store import Arrays
from dps_env.results.statistics import CONFIDENCE, Estimate, mean_interval, paired_difference
from dps_env.solver.solution import TOLERANCE_DB

Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Sweep:
    """The "SCHEME.FIELD" arrays (draws, targets) of each drop."""

    targets_db: Sequence[float]
    drops: Mapping[str, Arrays]

    def points(self) -> list[tuple[dict[str, Any], Arrays]]:
        """For each drop and target: the columns that name it, and its arrays (draws,)."""
        return [
            ({"drop": drop, "target_db": target_db}, {name: array[:, at] for name, array in arrays.items()})
            for drop, arrays in self.drops.items()
            for at, target_db in enumerate(self.targets_db)
        ]

    def beside(self, longer: "Sweep") -> "Sweep":
        """This sweep, with the schemes of a longer one on the draws that they share."""
        drops = {}
        for drop, arrays in self.drops.items():
            count = len(next(iter(arrays.values())))
            drops[drop] = arrays | {name: array[:count] for name, array in longer.drops[drop].items()}
        return Sweep(self.targets_db, drops)


def feasibility(sweep: Sweep, schemes: Sequence[str], limits_w: Mapping[str, float]) -> Rows:
    """The share of draws in which each scheme meets the targets. `limits_w` is keyed by scheme suffix."""
    return [
        where
        | {"scheme": scheme, "max_power_w": limit_w, "draws": len(point[f"{scheme}{suffix}.feasible"])}
        | _columns("feasible_share", _share(point[f"{scheme}{suffix}.feasible"]))
        | {"unfinished": point[f"{scheme}{suffix}.unfinished"].sum()}
        for where, point in sweep.points()
        for suffix, limit_w in limits_w.items()
        for scheme in schemes
    ]


def comparison(sweep: Sweep, schemes: Sequence[str], reference: str) -> Rows:
    """Each scheme's level, and its paired excess over `reference`, counted in two ways.

    `level_db` and `excess_db` are over the common draws, in which all of `schemes` are feasible.
    `graded_excess_db` is over all draws, by `cost_db`; it is NaN for a scheme that leaves some ungraded.
    """
    rows = []
    for where, point in sweep.points():
        common = np.logical_and.reduce([point[f"{scheme}.feasible"] for scheme in schemes])
        reference_db = point[f"{reference}.cost_db"]
        for scheme in schemes:
            cost_db = point[f"{scheme}.cost_db"]
            linear_mean = mean_interval(10.0 ** (cost_db[common] / 10.0)).mean
            rows.append(
                where
                | {"scheme": scheme, "draws": len(common), "common_draws": common.sum()}
                | {"feasible_draws": point[f"{scheme}.feasible"].sum()}
                | _columns("level_db", mean_interval(cost_db[common]))
                | _columns("excess_db", paired_difference(cost_db[common], reference_db[common]))
                | _columns("graded_excess_db", paired_difference(cost_db, reference_db))
                | {"linear_mean_db": 10.0 * np.log10(linear_mean)}
                | {"unfinished": point[f"{scheme}.unfinished"].sum()}
            )
    return rows


def rounding_gaps(sweep: Sweep) -> Rows:
    """How often Algorithm 2's bounds meet, over the draws whose exact optimum is feasible."""
    # Each of the two figures compared is itself known to the solver's tolerance.
    close_db = 2.0 * TOLERANCE_DB["margin"]
    rows = []
    for where, point in sweep.points():
        for size in (7, 3):
            feasible = point[f"exact_{size}.feasible"]
            lower_db, exact_db, upper_db = (
                point[f"{scheme}_{size}.cost_db"][feasible]
                for scheme in ("rounding_lower", "exact", "rounding_upper")
            )
            gap_db = upper_db - lower_db
            quantiles = np.quantile(gap_db, (0.5, 0.95, 1.0)) if feasible.any() else np.full(3, np.nan)
            rows.append(
                where
                | {"cluster_size": size, "feasible_draws": feasible.sum()}
                | _columns("bounds_meet_share", _share(gap_db <= close_db))
                | _columns("rounding_is_optimal_share", _share(upper_db - exact_db <= close_db))
                | dict(zip(("median_gap_db", "p95_gap_db", "max_gap_db"), quantiles, strict=True))
            )
    return rows


def pareto(result: Arrays) -> Rows:
    """The first curve is the optimum; the others hold one association each."""
    return [
        {
            "scheme": "fixed" if curve else "optimal",
            "association": " ".join(map(str, result["association"][curve, point])),
            "weight_0": result["weights"][curve, point, 0],
            "bs_0_power_w": result["bs_power_w"][curve, point, 0],
            "bs_1_power_w": result["bs_power_w"][curve, point, 1],
        }
        for curve, point in np.argwhere(np.isfinite(result["bs_power_w"]).all(axis=-1))
    ]


def convergence(result: Arrays) -> Rows:
    return [
        {"target_db": float(target_db), "iteration": iteration, "relative_residue": residue}
        for target_db, residues in result.items()
        for iteration, residue in enumerate(residues, start=1)
    ]


def layout(drops: Mapping[str, Arrays]) -> Rows:
    """One row a point. `bs` is the BS of a site or of a cell's corner, or a user's cluster of BSs."""
    rows = []
    for drop, result in drops.items():
        points = [("bs", str(bs), xy) for bs, xy in enumerate(result["bs_position_m"])]
        points += [("corner", str(bs), xy) for bs, cell in enumerate(result["cells"]) for xy in cell]
        clusters = (" ".join(map(str, np.flatnonzero(mask))) for mask in result["candidates"])
        points += [("user", *user) for user in zip(clusters, result["position_m"], strict=True)]
        rows += [{"drop": drop, "kind": kind, "bs": bs, "x_m": x, "y_m": y} for kind, bs, (x, y) in points]
    return rows


def _share(hits: NDArray[np.bool_]) -> Estimate:
    """With Wilson's interval, which stays honest at shares of 0 and 1."""
    if not hits.size:
        return Estimate(np.nan, np.nan, np.nan)
    low, high = binomtest(int(hits.sum()), hits.size).proportion_ci(CONFIDENCE, method="wilson")
    return Estimate(float(hits.mean()), low, high)


def _columns(name: str, estimate: Estimate) -> dict[str, float]:
    return {name: estimate.mean, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
