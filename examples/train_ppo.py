"""Train the network of the policy `learned` by PPO, from the reward alone. It needs the extra "train".

    python examples/train_ppo.py --out runs/ppo --seed 1
    dps bench --policy "learned(weights='runs/ppo/weights.npz')"

The world does not depend on the agent, so a group of sub-environments can play the same episode with
different actions. The advantage of each is its return less the group's mean, which takes the place of a
critic. The oracle's cost would cancel in that difference, so they use reward="power" and never run the
oracle. docs/training.md has the results.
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

CLIP = 0.2
MAX_ADVANTAGE = 5.0  # in standard deviations, for one overloaded BS can cost tens of dB


def play(run: Run, group: int, rng: np.random.Generator):
    """Graphs, actions, log-probabilities and rewards, with the axes (frame, episode, member of its group)."""
    envs, graph_of = run.arena(rng)
    groups, scenario = envs.num_envs // group, envs.unwrapped.scenario
    observation, _ = envs.reset(seed=np.repeat(episode_seeds(rng, groups), group).tolist())
    # Where the members of a group see the same, it goes through the network once and broadcasts.
    distinct = group if "serving" in observation or scenario.sensing == "reports" else 1
    history = []
    for _ in range(scenario.num_frames):
        seen = {key: value.reshape(groups, group, *value.shape[1:]) for key, value in observation.items()}
        graph = graph_of({key: value[:, :distinct] for key, value in seen.items()})
        with torch.no_grad():
            policy = run.policy(graph)
        noise = torch.from_numpy(rng.gumbel(size=(groups, group, *policy.shape[2:])))
        action = (policy + noise).argmax(-1, keepdim=True)
        observation, reward, *_ = envs.step(action.reshape(envs.num_envs, -1).numpy())
        history.append(
            (*graph, action, policy.take_along_dim(action, -1), torch.tensor(reward).view(-1, group))
        )
    *graphs, actions, log_probabilities, rewards = (
        None if parts[0] is None else torch.stack(parts) for parts in zip(*history, strict=True)
    )
    return graph._make(graphs), actions, log_probabilities, rewards


def advantages_of(rewards, discount: float):
    """Discounted returns less their group's mean, in units of their spread."""
    returns = rewards - rewards.mean(-1, keepdim=True)
    for frame in reversed(range(len(returns) - 1)):
        returns[frame] += discount * returns[frame + 1]
    return (returns / (returns.std() + 1e-6)).clip(-MAX_ADVANTAGE, MAX_ADVANTAGE).float()


@scripting.friendly_errors
def train(
    out: training.Out = Path("runs/ppo"),
    env: scripting.Env = scripting.DEFAULT_ENV,
    scenario_file: scripting.ScenarioFile = None,
    settings: scripting.Settings = None,
    also: training.Also = None,
    seed: training.Seed = 0,
    steps: training.Steps = 1_000_000,
    init: training.Init = None,
    width: training.Width = 32,
    layers: training.Layers = 4,
    learning_rate: training.LearningRate = 2e-3,
    episodes: Annotated[int, typer.Option(min=1, help="Episodes per round.")] = 32,
    frames: Annotated[int, typer.Option(min=1, help="Frames per episode.")] = 32,
    group: Annotated[int, typer.Option(min=2, help="Sub-environments that play each episode.")] = 8,
    batch: Annotated[int, typer.Option(min=1, help="Frames per gradient step, each with its group.")] = 128,
    epochs: Annotated[int, typer.Option(min=1, help="Passes over each round.")] = 1,
    discount: Annotated[float, typer.Option(min=0, max=1, help="Used if handovers have a cost.")] = 0.85,
    entropy: Annotated[float, typer.Option(min=0, max=10, help="The weight of the entropy bonus.")] = 0.02,
    validation_episodes: training.Validation = 40,
) -> None:
    """Train a policy by PPO, from the reward alone."""
    arguments = dict(locals())
    scenario = load_scenario(env, **scripting.scenario_keywords(scenario_file, settings))
    run = Run("PPO", scenario, choose_features(scenario, arguments, handovers=True), arguments)
    run.open_arenas(episodes, frames, reward="power", group=group)

    for rng in run.rounds(episodes * group * frames):
        graphs, actions, old_log_probabilities, rewards = play(run, group, rng)
        # Without a handover cost, an action has no bearing on later rewards.
        advantages = advantages_of(rewards, discount if scenario.handover_cost_db else 0.0)

        for _ in range(epochs):
            order = torch.from_numpy(rng.permutation(rewards[..., 0].numel()))
            for rows in order.chunk(-(-episodes * frames // batch)):
                index = rows % frames, rows // frames
                policy = run.policy(select(graphs, index))
                # Each user's ratio is clipped on its own, and all share the team's advantage.
                ratio = (policy.take_along_dim(actions[index], -1) - old_log_probabilities[index]).exp()
                advantage = advantages[index][..., None, None]
                gain = torch.minimum(ratio * advantage, ratio.clip(1 - CLIP, 1 + CLIP) * advantage)
                spread = -(policy.exp() * policy.clip(min=-100)).sum(-1)
                run.descend(-gain.mean() - entropy * spread.mean())


if __name__ == "__main__":
    typer.run(train)
