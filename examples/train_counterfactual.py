"""Train the network of the policy `learned` on what each user's other choices would have cost.

    python examples/train_counterfactual.py --env DPS-Reports-v0 --out runs/reports
    dps bench --env DPS-Reports-v0 --policy "learned(weights='runs/reports/weights.npz')"

In each frame the policy draws an association. The solver then prices moves of single users on the true
channels, which gives each user a policy gradient of its own, with far less noise than the team's reward has.
Only training uses the solver and the true channels. It needs the extra "train", and docs/training.md has
the results.
"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from dps_env import InputError, Solver, scripting
from dps_env.scenario import load_scenario

try:
    from baselines.association.learned import training
    from baselines.association.learned.training import Run, choose_features, episode_seeds, select, torch
except scripting.MissingExtraError as error:
    raise SystemExit(f"Error: {error}") from None


def draw_channels(episodes, frame: int, count: int):
    """(episodes, count, K, Q, M): the frame's channels, then its mean gains with the next frames' fading."""
    draws = []
    for episode in episodes:
        others = (frame + np.arange(count)) % len(episode.channel)
        others_gain = episode.mean_gain[others, ..., None]
        scale = np.sqrt(episode.mean_gain[frame, ..., None] / np.maximum(others_gain, 1e-300))
        draws.append(np.where(others_gain > 0, scale * episode.channel[others], episode.channel[frame]))
    return np.stack(draws)


def sample_moves(interest, count: int, rng: np.random.Generator):
    """For each row, `count` columns, and weights that make a sum over them an unbiased sum over the row.

    This is priority sampling: a column with more interest is more likely to be drawn, and never twice.
    """
    priority = interest / (1 - rng.random(interest.shape))
    order = np.argsort(-priority, axis=1)
    moves = order[:, :count]
    threshold = np.take_along_axis(priority, order[:, count:], 1).max(axis=1, keepdims=True, initial=0)
    chosen = np.take_along_axis(interest, moves, 1)
    return moves, (chosen > 0) * np.maximum(1, threshold / np.maximum(chosen, 1e-30))


def move_costs(
    solver: Solver, channels, candidates, action, probability, count: int, rng: np.random.Generator
):
    """(frames, K, Q), an unbiased estimate of the rise in the cost in dB if user k alone moved to BS q."""
    frames, _, stations = probability.shape
    interest = np.sqrt(probability) * candidates * (np.arange(stations) != action[..., None])
    moves, weights = sample_moves(interest.reshape(frames, -1), count, rng)
    trials = np.repeat(action[:, None], 1 + moves.shape[1], axis=1)
    frame, trial = np.nonzero(weights)
    user, station = np.divmod(moves[frame, trial], stations)
    trials[frame, 1 + trial, user] = station
    cost_db = solver.solve(channels[:, :, None], candidates[:, None, None], trials[:, None]).cost_db.mean(1)
    rise_db = np.zeros_like(probability)
    rise_db[frame, user, station] = weights[frame, trial] * (cost_db[frame, 1 + trial] - cost_db[frame, 0])
    return rise_db


@scripting.friendly_errors
def train(
    out: training.Out = Path("runs/counterfactual"),
    env: scripting.Env = scripting.DEFAULT_ENV,
    scenario_file: scripting.ScenarioFile = None,
    settings: scripting.Settings = None,
    also: training.Also = None,
    seed: training.Seed = 0,
    steps: training.Steps = 200_000,
    init: training.Init = None,
    width: training.Width = 32,
    layers: training.Layers = 4,
    learning_rate: training.LearningRate = 1e-3,
    episodes: Annotated[int, typer.Option(min=1, help="Episodes per round.")] = 256,
    frames: Annotated[int, typer.Option(min=1, help="Frames per episode.")] = 8,
    batch: Annotated[int, typer.Option(min=1, help="Frames per gradient step.")] = 128,
    moves: Annotated[int, typer.Option(min=1, help="Moves that the solver prices in each frame.")] = 12,
    draws: Annotated[int, typer.Option(min=1, help="Draws of the fading for each move, under reports.")] = 1,
    entropy: Annotated[float, typer.Option(min=0, max=10, help="The first entropy bonus, in dB.")] = 0.05,
    handover_share: Annotated[
        float, typer.Option(min=0, max=1, help="The share of a handover's cost that one frame must repay.")
    ] = 0.5,
    validation_episodes: training.Validation = 40,
) -> None:
    """Train a policy on the solver's cost of each user's other choices."""
    arguments = dict(locals())
    scenario = load_scenario(env, **scripting.scenario_keywords(scenario_file, settings))
    if draws > 1 and scenario.sensing != "reports":
        raise InputError(
            "--draws above 1 needs sensing='reports', since otherwise the policy sees the fading."
        )
    run = Run("counterfactual", scenario, choose_features(scenario, arguments, handovers=True), arguments)
    run.open_arenas(episodes, frames, reward="power")

    for rng in run.rounds(episodes * frames):
        envs, graph_of = run.arena(rng)
        world, seeds = envs.unwrapped.world, episode_seeds(rng, envs.num_envs)
        solver, price_db = Solver(world), world.scenario.handover_cost_db
        truth = [world.episode(seed).next_frames(frames) for seed in seeds]
        observation, _ = envs.reset(seed=seeds)
        for frame in range(frames):
            graphs, channels = graph_of(observation), draw_channels(truth, frame, draws)
            candidates = observation["action_mask"] > 0
            # A better BS stays better for some frames, so each of them bears only a part of the handover.
            handover_db = -handover_share * price_db * observation.get("serving", np.zeros(candidates.shape))
            actions = []
            for rows in np.array_split(np.arange(envs.num_envs), min(-(-episodes // batch), envs.num_envs)):
                policy = run.policy(select(graphs, rows))
                drawn = (policy.detach().numpy() + rng.gumbel(size=policy.shape)).argmax(axis=-1)
                probability = policy.clip(min=-60).exp() * (policy > -60)
                rise_db = move_costs(
                    solver, channels[rows], candidates[rows], drawn, probability.detach().numpy(), moves, rng
                )
                # The bonus falls to 0, so the policy explores at first and ends nearly deterministic.
                cost_db = (
                    torch.from_numpy(rise_db + handover_db[rows]) + entropy * (1 - run.progress) * policy
                )
                run.descend((probability * cost_db).sum() / len(rows))
                actions.append(drawn)
            observation = envs.step(np.concatenate(actions))[0]


if __name__ == "__main__":
    typer.run(train)
