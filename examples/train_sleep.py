"""Train the network of the sleep task's policy `learned`. It needs the extra "train".

    python examples/train_sleep.py --out runs/sleep
    dps bench --env DPS-Sleep-v0 --policy smoothed --policy "learned(weights='runs/sleep/weights.npz')"

The world does not depend on the agent, so the solver can say how any set of awake BSs would have fared. From
one frame's mean gains, the network learns the share of its budget that a set will spend and the share of the
demand that it will miss. docs/sleep.md has the results.
"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from baselines.sleep.learned import FORMAT, FORMAT_VERSION
from baselines.sleep.network import HORIZON, Features, describe, logits, weight_shapes
from dps_env import FIRST_TRAINING_SEED, GAIN_FLOOR_DB, InputError, SleepLosses, scripting
from dps_env.scenario import load_scenario
from dps_env.world import World

EPISODES, FRAMES, SETS = 48, 20, 12  # in each round
BATCH = 256
CHECKPOINT_ROUNDS = 50


def varied(scenario, rng):
    """Another size of network, so that the weights serve more than one."""
    num_bs, antennas = int(rng.choice([3, 7, 12])), int(rng.choice([2, 4, 8]))
    target_db = rng.uniform(0, 10)
    users = min(40, round(0.55 * num_bs * antennas * (1 + 10 ** (-target_db / 10))))
    return scenario.replace(num_bs=num_bs, num_antennas=antennas, num_users=users, sinr_target_db=target_db)


def examples_of(world, losses, rng):
    """The features and the labels of random sets in one new episode."""
    scenario = world.scenario
    frames = world.episode(int(rng.integers(2 * FIRST_TRAINING_SEED, 2**62))).next_frames(FRAMES)
    present = frames.candidates.any(axis=-1).sum(axis=-1)
    # Sets of about the size that the first frame needs. A size drawn from later frames would foretell them.
    sizes = (1.3 * present[0] / scenario.num_antennas + 0.5) * rng.lognormal(0, 0.35, (SETS, 1))
    sets = rng.random((SETS, scenario.num_bs)).argsort(axis=1) < np.maximum(sizes, 1).round()
    pairs = np.arange(FRAMES).repeat(SETS), np.tile(sets, (FRAMES, 1))
    _, power_w, shortfall = np.reshape(
        losses.price(frames.channel, frames.candidates, *pairs), (3, FRAMES, -1)
    )

    fixed_w = np.where(sets, scenario.idle_power_w, scenario.sleep_power_w).sum(axis=1)
    covered = (frames.candidates @ sets.T).sum(axis=1)
    labels = []
    for share in (
        (power_w - fixed_w) / (sets @ (world.max_power_w * scenario.power_slope)),
        (shortfall - (present[:, None] - covered)) / np.maximum(covered, 1),
    ):
        ahead = np.lib.stride_tricks.sliding_window_view(share[1:].clip(0, 1), 1 + HORIZON, axis=0)
        labels += [ahead[..., 0], ahead[..., 1:].mean(axis=-1)]

    seen = slice(len(labels[0]))
    gain_db = 10 * np.log10(frames.mean_gain[seen] / world.noise_w[:, None] + 10 ** (GAIN_FLOOR_DB / 10))
    # A trace has no clock, so some episodes come without one.
    has_clock = frames.time_of_day is not None and rng.random() < 0.85
    angle = 2 * np.pi * (frames.time_of_day[seen] if has_clock else np.zeros(len(gain_db)))
    clock = has_clock * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    return *describe(world, gain_db, frames.candidates[seen], clock, sets), np.stack(labels, -1, dtype="f")


@scripting.friendly_errors
def train(
    out: Annotated[Path, typer.Option(help="The run's folder. The same command resumes.")] = Path(
        "runs/sleep"
    ),
    env: scripting.Env = "DPS-Sleep-v0",
    scenario_file: scripting.ScenarioFile = None,
    settings: scripting.Settings = None,
    seed: Annotated[int, typer.Option(min=0, help="Decides the first weights and the episodes.")] = 0,
    rounds: Annotated[int, typer.Option(min=1, help=f"Rounds of {EPISODES} short episodes.")] = 300,
    width: Annotated[int, typer.Option(min=1, max=512, help="Numbers in the state of a user.")] = 24,
    variety: Annotated[float, typer.Option(min=0, max=1, help="Rounds on other sizes of network.")] = 0.25,
) -> None:
    """Train the network that foresees the loss of a set of awake BSs."""
    options = dict(locals())
    torch = scripting.import_extra("torch", "train")
    torch.set_num_threads(1)
    scenario = load_scenario(env, **scripting.scenario_keywords(scenario_file, settings))
    if variety and (scenario.sites or scenario.trace or scenario.channels or scenario.gains):
        raise InputError("Your own network has one size: give --variety 0.")
    folder = scripting.RunFolder(out, options, scenario)

    rng = np.random.default_rng(seed)
    weights = {
        name: torch.tensor(rng.normal(0, shape[-1] ** -0.5 * (len(shape) - 1), shape), dtype=torch.float32)
        for name, shape in weight_shapes(width).items()
    }
    saved = folder.load("checkpoint") or {"rounds": 0}
    for name, weight in weights.items():
        weight.copy_(torch.from_numpy(saved[name]) if name in saved else weight).requires_grad_()

    with scripting.progress_bar("Rounds") as report:
        for done in range(int(saved["rounds"]), rounds):
            if done % CHECKPOINT_ROUNDS == 0:  # so that a resumed run equals an unbroken one
                optimizer = torch.optim.Adam(weights.values())
            rng = np.random.default_rng([seed, done])
            world = World(varied(scenario, rng) if rng.random() < variety else scenario)
            losses = SleepLosses(world)
            columns = zip(*(examples_of(world, losses, rng) for _ in range(EPISODES)), strict=True)
            *features, labels = (torch.from_numpy(np.concatenate(parts)).flatten(0, 1) for parts in columns)

            optimizer.param_groups[0]["lr"] = 4e-3 * min((done + 1) / 5, 1 - done / rounds)
            for rows in torch.from_numpy(rng.permutation(len(labels))).split(BATCH):
                foreseen = logits(weights, Features(*(part[rows] for part in features)), torch.cat)
                # Cross-entropy is least at the mean of a share, and keeps small shares accurate.
                loss = torch.nn.functional.binary_cross_entropy_with_logits(foreseen, labels[rows])
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()

            report(done + 1, rounds)
            if (done + 1) % CHECKPOINT_ROUNDS == 0 or done + 1 == rounds:
                arrays = {name: weight.detach().numpy() for name, weight in weights.items()}
                scripting.write_weights(
                    out / "weights.npz", FORMAT, FORMAT_VERSION, arrays, folder.configuration
                )
                folder.save("checkpoint", {"rounds": done + 1, **arrays})
    policy = f"learned(weights={str(out / 'weights.npz')!r})"
    scripting.note(f'Play it with: dps bench --env {env} --policy "{policy}"')


if __name__ == "__main__":
    typer.run(train)
