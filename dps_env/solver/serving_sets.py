"""The sizes of serving set that the solver takes, and the searches that it refuses."""

import math
from bisect import bisect_right
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.solver.problem import MAX_ANTENNAS, Objective
from dps_env.utils.errors import InputError, is_whole

# Of sets x serving_bs x antennas^3, which follows the work of one search. At the limit it takes seconds.
MAX_SEARCH_WORK = 10**9
# Of users^2 x serving_bs x antennas. Each entry takes 32 bytes.
MAX_STACKED_ENTRIES = 2**26


def set_axes(serving_bs: int) -> tuple[int, ...]:
    """The axis that an association and its beams have for the BSs of a set. One BS needs none."""
    return (serving_bs,) if serving_bs > 1 else ()


def checked_serving_bs(
    serving_bs: Any, objective: Objective, num_users: int, num_bs: int, num_antennas: int
) -> int:
    """`serving_bs` as an integer, if sets of that size can be solved under this objective."""
    if not is_whole(serving_bs) or not 1 <= serving_bs <= num_bs:
        raise InputError(
            f"serving_bs must be a whole number from 1 to the number of BSs, {num_bs}; got {serving_bs!r}."
        )
    size = int(serving_bs)
    if size == 1:
        return size
    if objective == "margin":
        raise InputError(
            f"objective='margin' is not solved with serving_bs={size}. Use 'sum_power' or 'max_min', "
            "or serving_bs=1."
        )
    most = min(MAX_ANTENNAS, MAX_STACKED_ENTRIES // num_users**2)
    if size * num_antennas > most:
        raise InputError(
            f"serving_bs={size} gives a set {size * num_antennas} antennas; with {num_users} users the limit "
            f"is {most}."
        )
    return size


def require_searchable_links(usable: NDArray[np.bool_], serving_bs: int, num_antennas: int) -> None:
    """`require_searchable` for the usable links (..., K, Q) of a batch."""
    if serving_bs > 1:
        most = int(usable.sum(axis=-1).max(initial=0))
        require_searchable(usable.shape[-2], most, serving_bs, num_antennas)


def require_searchable(num_users: int, num_candidates: int, serving_bs: int, num_antennas: int) -> None:
    """Refuse a search for the best sets that would take too long. A user has at most `num_candidates` BSs."""
    if serving_bs == 1 or num_candidates <= serving_bs:
        return

    def count(candidates: int) -> int:
        return num_users * math.comb(candidates, serving_bs)

    limit = MAX_SEARCH_WORK // (serving_bs * num_antennas**3)
    if (total := count(num_candidates)) > limit:
        fitting = serving_bs + bisect_right(range(serving_bs + 1, num_candidates), limit, key=count)
        shown = f"{total:,}" if total < 10**15 else f"about 1e{math.log10(total):.0f}"
        raise InputError(
            f"serving_bs={serving_bs} needs a search of {shown} sets, for {num_users} users with up to "
            f"{num_candidates} candidates. With {num_antennas} antennas the limit is {limit:,}. "
            f"At most {fitting} candidates for each user would fit: use "
            f"clustering='nearest' with cluster_size={fitting}, or a narrower `candidates` mask."
        )
