"""Train the network of the policy `learned` to imitate the oracle. It needs the extra "train".

    python examples/train_imitation.py --out runs/imitation
    dps bench --policy "learned(weights='runs/imitation/weights.npz')"

The network sees the observation, and the loss is the cross-entropy of each user's optimal BS. Frames are
cheaper than gradients, so each is used once. docs/training.md has the results.
"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from dps_env import scripting
from dps_env.scenario import load_scenario

try:
    from baselines.association.learned import training
    from baselines.association.learned.training import Run, choose_features, episode_seeds, select, torch
except scripting.MissingExtraError as error:
    raise SystemExit(f"Error: {error}") from None


@scripting.friendly_errors
def train(
    out: training.Out = Path("runs/imitation"),
    env: scripting.Env = scripting.DEFAULT_ENV,
    scenario_file: scripting.ScenarioFile = None,
    settings: scripting.Settings = None,
    also: training.Also = None,
    seed: training.Seed = 0,
    steps: training.Steps = 200_000,
    init: training.Init = None,
    width: training.Width = 32,
    layers: training.Layers = 4,
    learning_rate: training.LearningRate = 2e-3,
    episodes: Annotated[int, typer.Option(min=1, help="Episodes per round.")] = 128,
    frames: Annotated[int, typer.Option(min=1, help="Frames per episode. Fewer vary more.")] = 16,
    batch: Annotated[int, typer.Option(min=1, help="Frames per gradient step.")] = 64,
    validation_episodes: training.Validation = 40,
) -> None:
    """Train a policy to imitate the oracle."""
    arguments = dict(locals())
    scenario = load_scenario(env, **scripting.scenario_keywords(scenario_file, settings))
    features = choose_features(scenario, arguments, handovers=False)  # the oracle ignores them
    run = Run("imitation", scenario, features, arguments)
    run.open_arenas(episodes, frames, reward="regret")

    for rng in run.rounds(episodes * frames):
        # Follow the oracle through fresh episodes.
        envs, graph_of = run.arena(rng)
        observation, _ = envs.reset(seed=episode_seeds(rng, envs.num_envs))
        observations, actions = [], []
        for _ in range(frames):
            observations.append(observation)
            actions.append(envs.unwrapped.oracle_action())
            observation = envs.step(actions[-1])[0]
        seen = {key: np.concatenate([each[key] for each in observations]) for key in observation}
        graphs = graph_of(seen)
        labels = torch.from_numpy(np.concatenate(actions))
        present = torch.from_numpy(seen["action_mask"].any(axis=-1))

        # Make its choices more likely.
        for rows in torch.from_numpy(rng.permutation(len(labels))).chunk(-(-episodes * frames // batch)):
            log_probability = run.policy(select(graphs, rows)).gather(-1, labels[rows, :, None])[..., 0]
            run.descend(-(log_probability * present[rows]).mean())


if __name__ == "__main__":
    typer.run(train)
