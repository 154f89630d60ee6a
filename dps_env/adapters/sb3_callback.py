"""Validation during a Stable-Baselines3 training (extra: sb3)."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dps_env.envs.scorer import FIRST_TRAINING_SEED
from dps_env.evaluation.evaluate import evaluate
from dps_env.utils.errors import InputError, import_extra, is_whole
from dps_env.utils.output import StrPath, atomic_path

if TYPE_CHECKING:
    from stable_baselines3.common.callbacks import BaseCallback
else:
    BaseCallback = import_extra("stable_baselines3.common.callbacks", "sb3").BaseCallback


class DPSEvalCallback(BaseCallback):
    """Scores the model with `dps_env.evaluate`, logs `eval/<metric>`, and keeps the best model.

    The metric is the one that ranks policies: the loss, or in the rate task the fair rate.

    Args:
        env_id, episodes, seed: as for `evaluate`, which also gets `settings`. The default seeds are neither
            evaluation seeds nor those that a training draws.
        every: the number of steps between two scores. The end of the training gets one too.
        best_model_path: a .zip. The statistics of a `VecNormalize` go beside it, as a .pkl.

    Attributes:
        scores: the metric's mean at each number of steps.
    """

    def __init__(
        self,
        env_id: str = "DPS-v0",
        every: int = 100_000,
        best_model_path: StrPath | None = None,
        episodes: int = 50,
        seed: int = FIRST_TRAINING_SEED,
        **settings: Any,
    ) -> None:
        super().__init__()
        if not is_whole(every) or every < 1:
            raise InputError(f"every must be a whole number of steps from 1; got {every!r}.")
        self._arguments: dict[str, Any] = {"env": env_id, "episodes": episodes, "seed": seed}
        self._arguments |= settings | {"references": False}
        self._every, self._path = every, best_model_path
        self._least_loss = math.inf
        self.scores: dict[int, float] = {}

    def _on_training_start(self) -> None:
        brief = self._arguments.copy()
        brief["episodes"] = 1
        evaluate(self.model, **brief)  # so that a mistake shows at once

    def _on_step(self) -> bool:
        if self.num_timesteps >= max(self.scores, default=0) + self._every:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()

    def _score(self) -> None:
        result = evaluate({"model": self.model}, **self._arguments)
        self.scores[self.num_timesteps] = score = result.mean("model", result.task.loss).mean
        if (
            self._path is not None
            and (loss := -score if result.task.more_is_better else score) < self._least_loss
        ):
            self._least_loss = loss
            for suffix, thing in ((".pkl", self.model.get_vec_normalize_env()), (".zip", self.model)):
                if thing is not None:
                    with atomic_path(Path(self._path).with_suffix(suffix)) as draft:
                        thing.save(str(draft))
        self.logger.record(f"eval/{result.task.loss}", score)
        self.logger.dump(self.num_timesteps)
