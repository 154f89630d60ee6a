"""Print the table of docs/leaderboard.md: the built-in policies on every environment id.

python benchmarks/leaderboard.py [--env ID]... [--jobs N] [--scale X] [--out DIR]
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import dps_env
from dps_env.results.evaluation import Evaluation
from dps_env.scripting import note, progress_bar


class Entry(NamedTuple):
    """What is played on one id. The yardstick is privileged, and all other policies are causal."""

    episodes: int
    num_frames: int
    heuristics: tuple[str, ...]
    solving: tuple[str, ...]
    yardstick: str
    simple: tuple[str, ...] = ("location", "channel")
    trained: tuple[str, ...] = ("learned",)


_ON_CHANNELS = ("hysteresis", "a3", "load_aware", "pricing")


def _settled(episodes: int) -> Entry:
    """Where handovers are free, many short episodes give narrower intervals than a few long ones."""
    return Entry(episodes, 10, _ON_CHANNELS, ("stale_oracle",), "oracle")


OPEN = {
    "DPS-Rate-v0": Entry(100, 200, ("a3", "load_offsets"), ("pricing",), "hindsight", ("channel",)),
    "DPS-Reports-v0": Entry(100, 200, _ON_CHANNELS, ("planner",), "informed_planner", ("channel",)),
    "DPS-City-v0": Entry(100, 50, _ON_CHANNELS, ("planner",), "informed_planner", ("channel",)),
    "DPS-Sleep-v0": Entry(
        100, 360, ("load_threshold",), ("greedy_off", "stale_oracle", "smoothed"), "hindsight", ("always_on",)
    ),
    "DPS-Handover-v0": Entry(100, 200, _ON_CHANNELS, ("stale_oracle", "planner"), "hindsight"),
}
SETTLED = {
    "DPS-v0": _settled(1000),
    "DPS-TwoCell-v0": _settled(1000),
    "DPS-Clustered-v0": _settled(1000),
    "DPS-Margin-v0": _settled(500),
    "DPS-HetNet-v0": _settled(400),
    "DPS-Urban-v0": _settled(150),
    "DPS-CellFree-v0": Entry(100, 20, ("pricing", "greedy"), ("stale_oracle",), "oracle", trained=()),
}
HEADER = ["Id", "Episodes", "Simple", "Best heuristic", "Best with the solver", "`learned`", "Yardstick"]


def play(env: str, entry: Entry, options: argparse.Namespace) -> Evaluation:
    names = [*entry.simple, *entry.heuristics, *entry.solving, *entry.trained, entry.yardstick]
    count = max(2, round(options.scale * entry.episodes))
    with progress_bar(env) as progress:
        placing = {"jobs": options.jobs, "out": options.out and options.out / env, "progress": progress}
        return dps_env.evaluate(names, env, count, num_frames=entry.num_frames, **placing)


def row(entry: Entry, result: Evaluation) -> list[str]:
    """The best causal policy is in bold. Where there are targets, the feasible share follows each figure."""
    loss, causal = result.task.loss, (*entry.simple, *entry.heuristics, *entry.solving, *entry.trained)

    def best(names: tuple[str, ...]) -> str:
        return (max if result.task.more_is_better else min)(
            names, key=lambda name: result.mean(name, loss).mean
        )

    def cell(name: str) -> str:
        figure = result.cell(name, loss)
        return (f"**{figure}**" if name == best(causal) else figure) + feasible(name)

    def feasible(name: str) -> str:
        is_measured = "feasible_rate" in result.task.measured
        return f" ({result.mean(name, 'feasible_rate').mean:.0%})" if is_measured else ""

    is_exact = entry.yardstick == result.task.optimum
    return [
        f"`{result.env}` ({result.task.metrics[loss].unit})",
        f"{result.episodes} x {entry.num_frames}",
        ", ".join(f"`{name}` {result.cell(name, loss, False)}{feasible(name)}" for name in entry.simple),
        *(f"`{name}` {cell(name)}" for name in map(best, (entry.heuristics, entry.solving))),
        "".join(map(cell, entry.trained)) or "-",
        f"`{entry.yardstick}` {cell(entry.yardstick)}, {'exact' if is_exact else 'not exact'}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--env", action="append", choices=OPEN | SETTLED, metavar="ID")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the episode counts")
    parser.add_argument("--out", type=Path, help="keeps each id's full results, and lets the run resume")
    options = parser.parse_args()
    grid = [HEADER, ["---"] * len(HEADER)]
    for title, entries in (("Open", OPEN), ("Settled by the solver", SETTLED)):
        grid.append([f"**{title}**", *[""] * (len(HEADER) - 1)])
        for env in filter((options.env or entries).__contains__, entries):
            result = play(env, entries[env], options)
            note(f"{result}\n")
            for other in (*entries[env].heuristics, *entries[env].solving) * len(entries[env].trained):
                note(f"learned minus {other}: {result.difference('learned', other, result.task.loss).text()}")
            grid.append(row(entries[env], result))
    print("\n".join(f"| {' | '.join(cells)} |" for cells in grid))


if __name__ == "__main__":
    main()
