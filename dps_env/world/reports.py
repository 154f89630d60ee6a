"""The users' measurement reports, with the layer-3 filter of 3GPP TS 38.331, section 5.5.3.2."""

import numpy as np
from numpy.typing import NDArray

from dps_env.scenario import Scenario
from dps_env.utils.compiling import kernel
from dps_env.world.frames import GAIN_FLOOR_DB, Floats, Frames, FrameSource, Reports
from dps_env.world.kernels.draws import fill_normals, new_state


def filter_weight(scenario: Scenario) -> float:
    """The weight of one frame's measurement. It is 2^(-k/4) for a frame as long as `report_period_s`."""
    weight, period_s = 2.0 ** (-scenario.report_filter / 4), scenario.report_period_s
    return weight if period_s is None else 1 - (1 - weight) ** (scenario.frame_s / period_s)


class Measurements:
    """Adds reports to frames. Every link is measured in every frame, so no report depends on the agent."""

    def __init__(
        self, source: FrameSource, scenario: Scenario, noise_w: Floats, delay: int, rng: np.random.Generator
    ) -> None:
        self._source, self._scenario, self._noise_w = source, scenario, noise_w
        self._state = new_state(rng)
        links = scenario.num_users, scenario.num_bs
        # A link that is not heard has the level -inf.
        self._unreported_db = np.full((delay, *links), -np.inf)
        self._filtered_db = np.full(links, np.nan)
        self._first_db = np.full(links, np.nan)

    def next_frames(self, count: int) -> Frames:
        scenario, frames = self._scenario, self._source.next_frames(count)
        delay = len(self._unreported_db)
        level_db = np.empty((delay + count, *self._first_db.shape))
        level_db[:delay], new_db = self._unreported_db, level_db[delay:]
        with np.errstate(divide="ignore"):
            np.log10(np.divide(frames.mean_gain, self._noise_w[:, None], out=new_db), out=new_db)
        new_db *= 10
        self._unreported_db = level_db[count:].copy()
        latest_db = np.empty(new_db.shape)
        fill_normals(self._state, latest_db.reshape(-1))
        latest_db *= scenario.report_error_db
        filtered_db, weight = np.empty_like(latest_db), filter_weight(scenario)
        measure(
            level_db,
            scenario.report_step_db,
            weight,
            self._first_db,
            self._filtered_db,
            latest_db,
            filtered_db,
        )
        strongest, order = (
            np.zeros(filtered_db.shape, dtype=bool),
            np.arange(scenario.num_bs, dtype=np.uint64),
        )
        mark_strongest(filtered_db, min(scenario.report_cells, len(order)), order, strongest)
        frames.reports = Reports(latest_db, filtered_db, strongest)
        return frames


@kernel
def mark_strongest(
    level_db: Floats, count: int, order: NDArray[np.uint64], strongest: NDArray[np.bool_]
) -> None:
    """Mark the `count` highest levels (T, K, Q) of each user. Of equal ones, the first go first.

    An insertion sort brings them to the front of `order`, any permutation of the BSs. That of the frame
    before needs few moves.
    """
    for i in range(level_db.shape[1]):
        for t in range(level_db.shape[0]):
            levels, last_db = level_db[t, i], -np.inf
            for place in range(len(order)):
                q = order[place]
                if place >= count and levels[q] < last_db:
                    continue
                here = place
                for above in range(min(place, count) - 1, -1, -1):
                    rival = order[above]
                    if levels[rival] > levels[q] or (levels[rival] == levels[q] and rival < q):
                        break
                    order[here], order[above], here = rival, q, above
                last_db = levels[order[count - 1]]
            for place in range(count):
                strongest[t, i, order[place]] = True


@kernel
def measure(
    level_db: Floats,
    step_db: float,
    weight: float,
    first_db: Floats,
    state_db: Floats,
    latest_db: Floats,
    filtered_db: Floats,
) -> None:
    """M = the delayed level plus its error, rounded; F <- (1 - weight) F + weight M, starting from M.

    `level_db` (delay + T, K, Q) begins with the frames before this block, and `latest_db` (T, K, Q) comes
    with the errors in it. Before a link was first heard, its level counts as that first one, `first_db`.
    """
    count, num_users, num_bs = latest_db.shape
    delay = len(level_db) - count
    for t in range(count):
        for i in range(num_users):
            for q in range(num_bs):
                now_db, then_db = level_db[t + delay, i, q], level_db[t, i, q]
                if now_db == -np.inf:
                    first_db[i, q] = np.nan
                    latest_db[t, i, q] = filtered_db[t, i, q] = GAIN_FLOOR_DB
                    continue
                is_new = np.isnan(first_db[i, q])
                if is_new:
                    first_db[i, q] = now_db
                measured_db = latest_db[t, i, q] + (first_db[i, q] if then_db == -np.inf else then_db)
                if step_db > 1e-9:
                    measured_db = step_db * np.rint(measured_db / step_db)
                before_db = measured_db if is_new else state_db[i, q]
                state_db[i, q] = before_db + weight * (measured_db - before_db)
                latest_db[t, i, q], filtered_db[t, i, q] = measured_db, state_db[i, q]
