"""Draw the exact max-min rate against the number of serving BSs, with all three modes of cooperation.

python benchmarks/cooperation.py [--episodes 100] [--out docs/images/cooperation.png]
"""

import argparse
from pathlib import Path

from dps_env import evaluate, sweep
from dps_env.plots.style import BLUE, GREY, INK, RED, saved_figure
from dps_env.scenario import load_scenario

ENV = "DPS-CellFree-v0"
CURVES = {
    "oracle": {"label": "the best sets, exact (oracle)", "color": BLUE, "marker": "o"},
    "channel": {"label": "the strongest BSs (channel)", "color": RED, "marker": "s", "linestyle": "--"},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--episodes", type=int, default=100, help="each is one frame of its own drop of users"
    )
    parser.add_argument("--out", type=Path, default=Path("cooperation.png"))
    options, scenario = parser.parse_args(), load_scenario(ENV)
    sizes, pilot_w = range(1, scenario.num_bs + 1), scenario.pilot_power_w
    panels = {"Perfect channels": None, f"Estimated channels, pilot_power_w = {pilot_w:g}": pilot_w}
    with saved_figure(options.out, (9.6, 4.4)) as figure:
        for axes, (title, pilot) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
            # Under reward="power", the search runs only for the frames that the oracle plays.
            common = {"pilot_power_w": pilot, "num_frames": 1, "reward": "power"}
            swept = sweep([*CURVES], ENV, options.episodes, vary={"serving_bs": sizes}, **common)
            fixed = evaluate("location", ENV, options.episodes, serving_bs=1, **common).mean("location")
            print(f"{title}\n{swept}\nThe nearest BS alone: {fixed.text(2)}\n")
            for policy, look in CURVES.items():
                mean, low, high = swept.curve(policy).T
                axes.plot(sizes, mean, **look)
                axes.fill_between(sizes, low, high, color=look["color"], alpha=0.15, linewidth=0)
            axes.axhline(fixed.mean, color=GREY, linestyle=":", label="the nearest BS alone (location)")
            best = swept.curve("oracle")[:, 0]
            for mode, point, offset in (
                ("coordinated beamforming", (1, fixed.mean), (25, -20)),
                ("dynamic point selection", (1, best[0]), (45, 0)),
                ("full joint transmission", (sizes[-1], best[-1]), (-105, -40)),
            ):
                axes.plot(*point, "o", markersize=9, markerfacecolor="none", color=INK)
                line = {"arrowstyle": "-", "color": GREY, "shrinkB": 5}
                axes.annotate(mode, point, offset, textcoords="offset points", size=9, arrowprops=line)
            axes.set(title=title, xlabel="BSs that serve each user (serving_bs)", xticks=sizes[::2])
        figure.axes[0].set(ylabel="Max-min rate (bit/s/Hz)", ylim=(0, None))
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        figure.suptitle(f"{ENV}: means of {options.episodes} frames, with 95% intervals", size=11)


if __name__ == "__main__":
    main()
