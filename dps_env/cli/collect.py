"""`dps collect`."""

from typing import Annotated

from typer import Argument, Option

from dps_env.cli import options
from dps_env.cli.console import note, progress_bar, running_user_code


def collect(
    dataset: Annotated[str, Argument(metavar="DATASET", help="A new Minari id, such as dps/oracle-v0.")],
    env: options.Env = options.DEFAULT_ENV,
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    policy: options.Policy = "oracle",
    episodes: Annotated[int, Option("--episodes", min=1, metavar="N", help="Episodes to store.")] = 100,
    seed: Annotated[
        int | None,
        Option("--seed", min=0, metavar="S", help="The first episode's seed; else the first training seed."),
    ] = None,
    per_agent: Annotated[bool, Option("--per-agent", help="Store one episode for each agent.")] = False,
) -> None:
    """Store a policy's episodes as a local Minari dataset (extra: minari)."""
    keywords = options.scenario_keywords(scenario, settings)

    from dps_env.adapters.collect import collect_dataset

    try:
        with running_user_code(), progress_bar("Episodes") as progress:
            folder = collect_dataset(dataset, policy, env, episodes, seed, progress, per_agent, **keywords)
    except KeyboardInterrupt:
        note("An unfinished dataset is not kept.")
        raise
    note(f"Wrote {folder}. Load it with minari.load_dataset({dataset!r}).")
