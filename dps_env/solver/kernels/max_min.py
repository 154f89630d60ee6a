"""The max-min objective, as a sum-power problem whose targets are raised until they are out of reach.

Such a solve spends the budget on the largest served fraction. Multiplied by the rise, that fraction is t.
"""

import numpy as np

from dps_env.solver.kernels.elimination import rescale
from dps_env.solver.kernels.loops import span
from dps_env.solver.kernels.powers import measure_sinrs, weighted_power
from dps_env.solver.kernels.tables import Table
from dps_env.solver.kernels.workspace import Workspace
from dps_env.utils.compiling import subkernel


@subkernel
def raise_targets(work: Workspace, count: int, alone: Table, budget: float, ceiling: float) -> float:
    """Make the targets need twice the budget, where they now need `alone` without any interference.

    No target rises above the ceiling. Returns the factor, and leaves a start for lambda.
    """
    total, highest = 0.0, 0.0
    for i in span(count):
        total, highest = total + alone[i], max(highest, work.target[i])
    rise = min(2.0 * budget / total, ceiling / highest)
    rescale(count, alone, min(budget / total, rise), work.uplink)
    rescale(count, work.target, rise, work.target)
    return rise


@subkernel
def score_max_min(work: Workspace, count: int, budget: float, rise: float) -> tuple[float, float]:
    """Spend any budget that the raised targets have left. Returns the value and the served fraction.

    The cost is their ratio under every objective, so they are min(1 / t, 1) and min(t, 1).
    """
    rescale(count, work.downlink, budget / weighted_power(work, count), work.downlink)
    if not measure_sinrs(work, count) > 0.0:
        return np.nan, np.nan
    share = np.inf
    for i in span(count):
        share = min(share, rise * work.sinr[i] / work.target[i])
    return (1.0 / share, 1.0) if share >= 1.0 else (1.0, share)
