"""What a picture shows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Snapshot(NamedTuple):
    """The frame last scored, or the start after a reset. What is None is not drawn."""

    frame_index: int
    trail_m: NDArray[np.float64]  # (n, K, 2), ending at this frame
    association: NDArray[np.int64]  # (K,), or (K, c) for sets; -1 stands for no BS
    series: dict[str, NDArray[np.float64]]  # the task's own numbers, over the latest frames
    oracle_action: NDArray[np.int64] | None = None  # (K,), or (K c,) for sets
    bs_power_w: NDArray[np.float64] | None = None  # (Q,), transmitted
    bs_load: NDArray[np.int64] | None = None  # (Q,), which the map shows in place of the power
    feasible: bool | None = None
    over_limit: NDArray[np.bool_] | None = None  # (Q,), the BSs above their own power limit
    switched_off: NDArray[np.bool_] | None = None  # (Q,)
    reported: NDArray[np.bool_] | None = None  # (K, Q), each user's strongest cells under sensing="reports"
