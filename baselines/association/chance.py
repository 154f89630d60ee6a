"""The floor that any learner should leave quickly."""

from typing import Any

import numpy as np

from baselines.links import Action, Observation, best_candidate

# Keeps this policy's random numbers apart from those that the world draws from the same seed.
_STREAM = int.from_bytes(b"random policy")


class Random:
    """A candidate BS, or a set of them, drawn uniformly and seeded from the episode."""

    batched = True
    observation = "dict"
    observe = ("action_mask",)
    _count = 1

    def __init__(self) -> None:
        self._generators = [np.random.default_rng(_STREAM)]

    def reset(self, env: Any) -> None:
        base = env.unwrapped
        self._count = base.scenario.serving_bs
        seeds = base.episode_seeds if hasattr(base, "episode_seeds") else [base.episode_seed]
        self._generators = [np.random.default_rng([_STREAM, seed]) for seed in seeds]

    def __call__(self, observation: Observation) -> Action:
        draws = np.empty(observation["action_mask"].shape)
        for generator, share in zip(self._generators, draws.reshape(len(self._generators), -1), strict=True):
            generator.random(out=share)
        return best_candidate(draws, observation, self._count)
