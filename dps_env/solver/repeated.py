"""Many solves on one network, for policies and training loops that call the solver in every frame."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps_env.solver.compiled import DEFAULT_NODE_LIMIT, CompiledSolver, checked_node_limit
from dps_env.solver.dispatch import OBJECTIVES
from dps_env.solver.kernels.batch import COST_DB, LOWER_BOUND_DB, SERVED_FRACTION, VALUE
from dps_env.solver.problem import Objective, Problem, checked_errors, live_links, numeric_array
from dps_env.solver.serving_sets import require_searchable_links, set_axes
from dps_env.utils.errors import InputError, unknown_name

MAX_BATCH_ENTRIES = 2**28
ERRORS_NEEDED = (
    "This world has pilot_power_w, so its channels are estimates. Pass their error_variance, which its "
    "frames and env.unwrapped.problem hold, or 0 for channels that are exact."
)


class Solved(NamedTuple):
    """As the attributes of `Solution`. The leading axes are those of the batch."""

    association: NDArray[np.int64]
    cost_db: NDArray[np.float64]
    value: NDArray[np.float64]
    served_fraction: NDArray[np.float64]
    bs_power_w: NDArray[np.float64]
    lower_bound_db: NDArray[np.float64]


class Solver:
    """The exact solver, bound to one network's targets, noise, power limits and weights.

    Args:
        network: an environment's `world`, or a `Problem`, whose channels and their errors are not used.
        objective: by default the world's, or "sum_power" for a `Problem`.
        weights: replaces the network's weights of the BSs' powers.
        node_limit: of the margin search; by default the world's.
        serving_bs: the most BSs that serve one user jointly; by default the world's, or 1 for a `Problem`.

    >>> solver = Solver(Problem([[[1.0], [2.0]]], sinr_target_db=10, noise_w=0.01))
    >>> solver.solve([[[1.0], [2.0]]], association=[[0], [1]]).value.round(6)
    array([0.1  , 0.025])
    """

    _needs_errors = False

    def __init__(
        self,
        network: Any,
        objective: Objective | None = None,
        *,
        weights: ArrayLike | None = None,
        node_limit: int | None = None,
        serving_bs: int | None = None,
    ) -> None:
        if isinstance(network, Problem):
            constants, usual_objective, usual_limit, usual_size = network, "sum_power", DEFAULT_NODE_LIMIT, 1
        elif hasattr(network, "scenario") and hasattr(network, "noise_w"):
            scenario = network.scenario
            silence = np.zeros((0, scenario.num_users, scenario.num_bs, scenario.num_antennas))
            constants = Problem(
                silence, network.sinr_target_db, network.noise_w, network.max_power_w, network.weights
            )
            usual_objective, usual_limit = scenario.objective, scenario.node_limit
            usual_size = scenario.serving_bs
            self._needs_errors = scenario.pilot_power_w is not None
        else:
            raise InputError(
                f"network must be a Problem or env.unwrapped.world; got {type(network).__name__}."
            )
        chosen: Any = usual_objective if objective is None else objective
        if chosen not in OBJECTIVES:
            raise unknown_name("objective", chosen, OBJECTIVES)
        limit = checked_node_limit(usual_limit if node_limit is None else node_limit)
        if weights is not None:
            constants = constants.replace(weights=weights)
        self._shape = constants.channel.shape[-3:]
        self._units = constants.noise_w, constants.max_power_w
        size = usual_size if serving_bs is None else serving_bs
        self._compiled = CompiledSolver.of(constants, chosen, limit, size)
        self._association_shape = constants.num_users, *set_axes(self._compiled.serving_bs)

    def solve(
        self,
        channel: ArrayLike,
        candidates: ArrayLike | None = None,
        association: ArrayLike | None = None,
        error_variance: ArrayLike | None = None,
    ) -> Solved:
        """Solve a batch. The leading axes of the arguments broadcast against one another.

        Args:
            channel: complex (..., K, Q, M).
            candidates: bool (..., K, Q), the BSs that may serve each user; all by default. A user that has
                none, or only links that are zero, is left out and gets the association -1.
            association: (..., K), or (..., K, c) for sets. If given, only the beams are optimised. The cost
                is infinite if none of a user's BSs can serve it although another could.
            error_variance: scalar or (..., K, Q), as in `Problem`. A world with `pilot_power_w` needs it.
        """
        links = _with_last_axes("channel", channel, "iufc", self._shape)
        links = np.require(links, np.complex128, ("C", "A", "W"))
        usable = live_links(links, *self._units)
        if candidates is not None:
            mask = _with_last_axes("candidates", candidates, "biu", self._shape[:2])
            if mask.dtype != bool and mask.size and (mask.min() < 0 or mask.max() > 1):
                raise InputError("candidates must be a mask of True and False, not BS indices.")
            _broadcast(links.shape[:-3], mask.shape[:-2], entries=math.prod(self._shape))
            usable = usable & mask.astype(bool, copy=False)
        errors = None
        if error_variance is None and self._needs_errors:
            raise InputError(ERRORS_NEEDED)
        if error_variance is not None:
            given = numeric_array("error_variance", error_variance, "iuf")
            leading = _broadcast(usable.shape[:-2], given.shape[:-2], entries=math.prod(self._shape))
            usable = np.broadcast_to(usable, leading + self._shape[:2]).copy()
            errors = checked_errors(given, usable.shape, *self._units).reshape(-1, *self._shape[:2])
        if usable.shape != links.shape[:-1]:
            links = np.broadcast_to(links, usable.shape[:-2] + self._shape).copy()
        usable = np.ascontiguousarray(usable)
        frames = np.arange(math.prod(links.shape[:-3])).reshape(links.shape[:-3])

        stations, last = None, self._association_shape
        if association is None:
            require_searchable_links(usable, self._compiled.serving_bs, self._shape[2])
        else:
            stations = _with_last_axes("association", association, "iu", last)
            entries = math.prod(last) + self._shape[1]
            leading = _broadcast(frames.shape, stations.shape[: -len(last)], entries)
            self._require_range(stations, usable)
            frames = np.broadcast_to(frames, leading)
        results = self._compiled.new_results(frames.size, beamformers=False)
        chosen = results.association.reshape(frames.shape + last)
        if stations is not None:
            chosen[...] = stations
        flat_links, flat_usable = links.reshape(-1, *self._shape), usable.reshape(-1, *self._shape[:2])
        self._compiled.run_in_threads(
            flat_links, flat_usable, frames.flatten(), stations is not None, results, errors
        )

        cost_db, value, served_fraction, lower_bound_db = (
            results.summary[:, column].reshape(frames.shape)
            for column in (COST_DB, VALUE, SERVED_FRACTION, LOWER_BOUND_DB)
        )
        bs_power_w = results.bs_power_w.reshape(*frames.shape, self._shape[1])
        return Solved(chosen, cost_db, value, served_fraction, bs_power_w, lower_bound_db)

    def _require_range(self, stations: NDArray[Any], usable: NDArray[np.bool_]) -> None:
        """The kernels index with these, unchecked."""
        num_bs, lowest = self._shape[1], stations.min(initial=0)
        highest = stations.max(axis=-1) if self._compiled.serving_bs > 1 else stations
        if (
            lowest < -1
            or stations.max(initial=0) >= num_bs
            or (lowest < 0 and ((highest < 0) & usable.any(axis=-1)).any())
        ):
            raise InputError(
                f"association must hold BS indices from 0 to {num_bs - 1} (or -1 for a user out of coverage)."
            )


def _with_last_axes(name: str, value: ArrayLike, kinds: str, last: tuple[int, ...]) -> NDArray[Any]:
    array = numeric_array(name, value, kinds)
    if array.shape[-len(last) :] != last:
        raise InputError(
            f"{name} must have shape (..., {', '.join(map(str, last))}) on this network; got {array.shape}."
        )
    return array


def _broadcast(first: tuple[int, ...], second: tuple[int, ...], entries: int) -> tuple[int, ...]:
    """The shape of the batch, each of whose items takes this many entries of memory."""
    try:
        shape = first if first == second else np.broadcast_shapes(first, second)
    except ValueError:
        raise InputError(
            f"The leading axes of the arguments must broadcast; got {first} and {second}."
        ) from None
    if math.prod(shape) * entries > MAX_BATCH_ENTRIES:
        raise InputError(f"A batch of shape {shape} is too large for one call. Solve it in parts.")
    return shape
