"""Train an unmodified Stable-Baselines3 agent, and save a model that `dps bench` plays.

pip install ".[sb3]"
python examples/train_sb3.py
dps bench --policy model.zip --policy load_aware --policy channel
"""

import argparse
import time
from pathlib import Path

import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from dps_env import FIRST_TRAINING_SEED, set_num_threads
from dps_env.adapters.sb3 import DPSUserVecEnv, DPSVecEnv
from dps_env.scenario import PRESETS, load_scenario

NUM_ENVS = 32


def falling_rate(share_left: float) -> float:
    return 2e-3 * share_left


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--env", default="DPS-v0", choices=PRESETS, metavar="ID")
    parser.add_argument("--algorithm", default="ppo", choices=["ppo", "dqn"])
    parser.add_argument("--steps", type=int, default=1_000_000, help="each user's action counts as a step")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("model.zip"))
    options = parser.parse_args()
    # The networks are so small that more threads only wait for each other.
    torch.set_num_threads(1)
    set_num_threads(1)

    # Short episodes show the agent many more drops of the users. Only a price on switching carries an
    # action's effect past its own frame.
    scenario = load_scenario(options.env)
    if scenario.task == "sleep":
        action = "discrete" if options.algorithm == "dqn" else None
        envs = DPSVecEnv(
            options.env, NUM_ENVS, observation="rows", action=action, reward="power", num_frames=64
        )
        gamma = 0.8
    elif scenario.handover_cost_db:
        envs, gamma = DPSUserVecEnv(options.env, NUM_ENVS, num_frames=32), 0.7
    else:
        envs, gamma = DPSUserVecEnv(options.env, NUM_ENVS, num_frames=8), 0.0
    envs = VecNormalize(envs, norm_obs=False, gamma=gamma)  # scales the rewards only

    # SB3 starts sub-environment i on the episode of seed + i.
    shared = {"gamma": gamma, "seed": 2 * FIRST_TRAINING_SEED + options.seed * NUM_ENVS, "device": "cpu"}
    if options.algorithm == "ppo":
        model = PPO("MlpPolicy", envs, falling_rate, n_steps=32, batch_size=1024, n_epochs=4, **shared)
    else:
        # SB3 explores in all slots at once, which blames each user for the whole team's random moves. So
        # exploration ends early, and the changing network supplies the variety.
        exploring = {"exploration_final_eps": 0.0, "buffer_size": 100_000}
        model = DQN("MlpPolicy", envs, falling_rate, batch_size=1024, train_freq=1, **exploring, **shared)
    start_s = time.process_time()
    model.learn(options.steps).save(options.out)
    print(f"Saved after {time.process_time() - start_s:.0f} CPU seconds.")
    print(f"Compare it: dps bench --env {options.env} --policy {options.out}")


if __name__ == "__main__":
    main()
