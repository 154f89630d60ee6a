"""The tables of docs/performance.md: speed as ratios to baselines of the same run, and waiting times.

    pip install '.[bench,sb3]' && python benchmarks/speed.py [--beside OTHER_CHECKOUT]

The two sides of a ratio are timed one after the other, and all ratios take turns, so that a busy spell slows
both sides. A ratio is the median over the turns.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np

# A ratio takes no more turns once it has taken this long in one checkout.
SECONDS_PER_RATIO = 5.0
FIRST_STEP = "import gymnasium, dps_env; e = gymnasium.make({!r}); e.reset(); e.step(e.action_space.sample())"


class Ratio(NamedTuple):
    label: str
    numerator: str  # a task of timers.py
    denominator: str = "CartPole"
    is_share: bool = False


TABLES = {
    "Time in `CartPole-v1` steps": [
        Ratio("`DPS-v0` step", "step"),
        Ratio("The same in one of 256 sub-environments, on two cores", "vector step"),
        Ratio("The oracle on a frame of `DPS-v0`, in a batch", "oracle"),
        Ratio("`DPS-Margin-v0` step", "Margin step"),
        Ratio("`DPS-Urban-v0` step", "Urban step"),
        Ratio("`DPS-City-v0` step", "City step"),
        Ratio('`DPS-Sleep-v0` step with `reward="power"`', "Sleep step, power"),
        Ratio("`DPS-Sleep-v0` step with the oracle", "Sleep step"),
        Ratio("The plan of `hindsight` on `DPS-Sleep-v0`, per frame", "Sleep hindsight"),
        Ratio("`DPS-Rate-v0` step", "Rate step"),
        Ratio("The plan of `hindsight` on `DPS-Rate-v0`, per frame", "Rate hindsight"),
        Ratio("`DPS-CellFree-v0` step", "CellFree step"),
        Ratio("A frame of `DPS-v0` in the training form", "training"),
        Ratio("A frame of `DPS-Rate-v0` in the training form", "Rate training"),
        Ratio("`learned` on `DPS-v0` in `evaluate`, per frame", "learned"),
    ],
    "Other ratios": [
        Ratio("Algorithm 1 in NumPy / oracle", "Algorithm 1", "oracle"),
        Ratio("Clarabel on the dual SDP / oracle", "Clarabel", "oracle"),
        Ratio("Oracle on the large frame / Algorithm 1", "large frame", "Algorithm 1"),
        Ratio("mobile-env step / `DPS-v0` step with 15 users", "mobile-env", "step, 15 users"),
        Ratio("The world's share of a `DPS-City-v0` step", "City world", "City step", is_share=True),
        Ratio("The environment's share of the README's PPO run", "PPO steps", "PPO", is_share=True),
        Ratio("The same on `DPS-City-v0`", "City PPO steps", "City PPO", is_share=True),
        Ratio("The oracle's share of the multiply-add peak", "peak", "multiply-add", is_share=True),
        Ratio("The same on the large frame", "peak", "multiply-add, large", is_share=True),
    ],
}


class Checkout:
    """A copy of the project, with a worker process and an empty kernel cache of its own."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._scratch = stack.enter_context(tempfile.TemporaryDirectory())
        self._variables = {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": self._scratch}
        _declare_policies(folder, Path(self._scratch))
        pool = ProcessPoolExecutor(1, get_context("spawn"), _enter, (str(folder), self._variables))
        self._worker = stack.enter_context(pool)
        self.name = self.run("-c", "import dps_env; print(dps_env.__version__)")[1].strip()

    def seconds_for(self, task: str) -> float:
        return self._worker.submit(_seconds_for, task).result()

    def run(self, *arguments: str) -> tuple[float, str]:
        """The wall time and the output of a new Python process."""
        start, command = time.perf_counter(), [sys.executable, *arguments]
        done = subprocess.run(
            command, cwd=self._scratch, env=os.environ | self._variables, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(done.stderr)
        return time.perf_counter() - start, done.stdout


def _declare_policies(folder: Path, scratch: Path) -> None:
    """The checkout's own entry points, since the installed ones may name modules that it lacks."""
    project = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
    (metadata := scratch / "dps_env-0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: dps-env\nVersion: 0\n")
    with open(metadata / "entry_points.txt", "w") as file:
        for group, points in project["entry-points"].items():
            print(f"[{group}]", *map(" = ".join, points.items()), sep="\n", file=file)


def _enter(folder: str, variables: dict[str, str]) -> None:
    sys.path[:0] = folder, variables["NUMBA_CACHE_DIR"]
    os.environ.update(variables)


def _seconds_for(task: str) -> float:
    from timers import seconds_for

    return seconds_for(task)


def measure_waits(checkouts: list[Checkout]) -> dict[str, list[str]]:
    """This comes first, while the caches are empty."""
    rows = {}
    for label, env_id in (
        ("The first step on `DPS-v0`, from an empty cache", "DPS-v0"),
        ("Then the first on `DPS-Urban-v0`", "DPS-Urban-v0"),
        ("Then the first on `DPS-Margin-v0`", "DPS-Margin-v0"),
        ("The first step on `DPS-v0` in any later process", "DPS-v0"),
    ):
        rows[label] = [f"{each.run('-c', FIRST_STEP.format(env_id))[0]:.1f} s" for each in checkouts]
    rows["Plain `dps bench`"] = cells = []
    for each in checkouts:
        each.run("-m", "dps_env.cli", "bench", "--episodes", "2")
        seconds, output = each.run("-m", "dps_env.cli", "bench", "--json")
        cells.append(f"{json.loads(output)['episodes']} episodes in {seconds:.1f} s")
    return rows


def measure_ratios(
    checkouts: list[Checkout], ratios: list[Ratio], turns: int
) -> dict[Ratio, list[np.ndarray]]:
    """For each ratio and checkout, the seconds of its two tasks: (turns, 2)."""
    pairs: dict[Ratio, list[list[list[float]]]] = {ratio: [[] for _ in checkouts] for ratio in ratios}
    spent = np.zeros((len(ratios), len(checkouts)))
    for turn in range(turns):
        for (row, column), seconds in np.ndenumerate(spent):
            if seconds < SECONDS_PER_RATIO:
                ratio, start = ratios[row], time.perf_counter()
                # The peak is the processor's, so the first checkout measures it for all.
                pair = [
                    checkouts[0 if task == "peak" else column].seconds_for(task)
                    for task in (ratio.numerator, ratio.denominator)
                ]
                pairs[ratio][column].append(pair)
                spent[row, column] += time.perf_counter() - start if turn else 0.0  # the first turn compiles
    return {ratio: [np.array(each) for each in columns] for ratio, columns in pairs.items()}


def describe(ratio: Ratio, seconds: np.ndarray) -> str:
    """The median, with the quartiles in brackets."""
    if np.isnan(seconds).any():
        return "none"
    quartiles = np.percentile(seconds[:, 0] / seconds[:, 1], [25, 50, 75])
    low, median, high = (f"{value:.0%}" if ratio.is_share else figure(value) for value in quartiles)
    return f"{median} ({low} to {high})"


def figure(value: float) -> str:
    """Three significant digits."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:#.3g}"


def print_table(title: str, checkouts: list[Checkout], rows: dict[str, list[str]]) -> None:
    names = [f"Version {each.name}" for each in checkouts] if len(checkouts) > 1 else ["Measured"]
    print()
    for cells in (
        [title, *names],
        ["---", *["--:"] * len(names)],
        *([key, *row] for key, row in rows.items()),
    ):
        print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--turns", type=int, default=11, choices=range(1, 501), metavar="1..500")
    parser.add_argument("--beside", type=Path, metavar="FOLDER", help="another checkout to measure as well")
    arguments = parser.parse_args()
    if arguments.beside and not (arguments.beside / "dps_env").is_dir():
        parser.error(f"{arguments.beside} is not a checkout: it has no folder dps_env.")
    folders = [Path(__file__).parents[1], *([arguments.beside] if arguments.beside else [])]

    # A worker imports this file first, and must not find dps_env loaded by it.
    from hardware import describe_machine

    print(describe_machine())
    with ExitStack() as stack:
        checkouts = [Checkout(folder.resolve(), stack) for folder in folders]
        waits = measure_waits(checkouts)
        seconds = measure_ratios(
            checkouts, [row for rows in TABLES.values() for row in rows], arguments.turns
        )
    for title, ratios in TABLES.items():
        rows = {ratio.label: [describe(ratio, each) for each in seconds[ratio]] for ratio in ratios}
        print_table(title, checkouts, rows)
    print_table("Waiting time", checkouts, waits)

    medians = {
        task: np.median(columns[0][:, side])
        for ratio, columns in seconds.items()
        for side, task in enumerate((ratio.numerator, ratio.denominator))
    }
    step, small, large = (figure(1e6 * medians[task]) for task in ("CartPole", "oracle", "large frame"))
    print(f"\nA `CartPole-v1` step takes {step} µs. The oracle takes {small} µs on a `DPS-v0` frame,")
    print(f"and {large} µs on the large frame.")
    print(f"One core peaks at {figure(1e-9 / medians['peak'])} billion multiply-adds per second.")


if __name__ == "__main__":
    main()
