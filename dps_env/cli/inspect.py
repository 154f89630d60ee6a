"""`dps inspect`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from dps_env.cli import options
from dps_env.cli.console import note, running_user_code
from dps_env.scenario import Scenario, load_scenario
from dps_env.scenario.record import was_given
from dps_env.settings.sources import MAPPINGS, SOURCES, array_source
from dps_env.tasks import TASKS
from dps_env.utils.errors import InputError
from dps_env.utils.output import write_text

_FILE_HELP = (
    "Sites, a trace, channels, gains or a scenario file. A trace may be a folder, a pattern or several files."
)


class Source(StrEnum):
    sites = "sites"
    trace = "trace"
    channels = "channels"
    gains = "gains"


def inspect(
    files: Annotated[
        list[str] | None, Argument(metavar="[FILE]...", help=_FILE_HELP, show_default=False)
    ] = None,
    source: Annotated[Source | None, Option("--as", help="What FILE holds, if its content misleads.")] = None,
    env: options.Env = options.DEFAULT_ENV,
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    out: Annotated[Path, Option("--out", metavar="FILE", help="The map: a .png, .pdf or .svg.")] = Path(
        "network.png"
    ),
    save: Annotated[
        Path | None, Option("--save", metavar="FILE", help="Also write the scenario to a new file.")
    ] = None,
) -> None:
    """Show how your files are read, draw their map, and find a load that the network can carry."""
    if out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--out must end in .png, .pdf or .svg; got {str(out)!r}.")
    if save is not None and save.exists():
        raise InputError(f"--save does not overwrite {save}. Give a new name.")
    data = [file for file in files or () if not file.lower().endswith(".toml")]
    scenarios = [Path(file) for file in files or () if file not in data] + [scenario] * (scenario is not None)
    if len(scenarios) > 1:
        raise InputError("Give one scenario file at most.")
    keywords = options.scenario_keywords(next(iter(scenarios), None), settings)

    from dps_env.plots.overview import save_overview
    from dps_env.sources.describing import describe_files
    from dps_env.world import World

    with running_user_code():
        chosen = _load(env, data, source, keywords)
        sections, world = describe_files(chosen), World(chosen)
    sections[f"Scenario: {env}"] = _facts(chosen)
    for heading, facts in sections.items():
        _print_section(heading, facts)
    with running_user_code():
        save_overview(out, world)
        facts, lighter = _check_load(chosen) if world.has_fading else ([], {})
    if facts:
        _print_section("Load", facts)
    text = _scenario_file(env, chosen, lighter or {})
    verdict = "is ready to use" if lighter is not None else "has these settings, but is still overloaded"
    print(f"Wrote the map to {out}. This scenario file {verdict}:\n\n{text}", end="")
    if save is not None:
        write_text(save, text)
        note(f"Wrote the scenario to {save}.")


def _load(env: str, files: list[str], source: Source | None, keywords: dict[str, Any]) -> Scenario:
    """The scenario, with each file as the source that the user, the other settings or its content suggest."""
    from dps_env.sources.kind import guess_source

    free = [name for name in SOURCES if name not in keywords]
    hinted = [name for name in free if any(key.startswith(f"{name}_") for key in keywords)]
    paths: dict[str, list[str]] = {}
    for file in files:
        sure = source.value if source else hinted[0] if len(hinted) == len(files) == 1 else None
        paths.setdefault(sure or guess_source(file, keywords.get("file_encoding")), []).append(file)
    for name, own in paths.items():
        if name not in free or (len(own) > 1 and name != "trace"):
            raise InputError(
                f"{own[-1]} seems to hold {name}, which are given already. If it does not, add --as."
            )
    named: dict[str, Any] = {name: own[0] if len(own) == 1 else own for name, own in paths.items()}
    try:
        return load_scenario(env, **keywords | named)
    except InputError as error:
        if not source and "channels" in paths and "give it as gains" in str(error):
            raise InputError(f"{error} (Here, add --as gains.)") from None
        if source or len(paths) != 1 or "_columns=" not in str(error):
            raise
        read, other = ("sites", "trace") if "sites" in paths else ("a trace", "sites")
        raise InputError(
            f"{error} (The file was read as {read}. If that is wrong, add --as {other}.)"
        ) from None


def _facts(scenario: Scenario) -> list[tuple[str, str]]:
    from dps_env.sources.describing import counted

    counts = scenario.num_users, scenario.num_bs, scenario.num_antennas
    sizes = ", ".join(map(counted, counts, ("user", "BS", "antenna"))) + " per BS"
    facts = [("Network", sizes), ("Episodes", f"{scenario.num_frames:,} frames of {scenario.frame_s:g} s")]
    if array_source(scenario) is None:
        facts.append(
            ("Path loss", f"{scenario.path_loss}, with sites about {scenario.site_distance_m:,g} m apart")
        )
    target = "SINR target", f"{scenario.to_dict()['sinr_target_db']} dB"
    return [*facts, target] if TASKS[scenario.task].has_beams else facts


def _check_load(scenario: Scenario) -> tuple[list[tuple[str, str]], dict[str, Any] | None]:
    """What to say of the load, and the changes with which it works. None if there are no such changes."""
    from dps_env.evaluation.load import WANTED_SHARE, feasible_share, find_load

    share = feasible_share(scenario)
    facts = [("Oracle", f"feasible in {share:.1%} of the sampled frames, with all BSs")]
    if share >= WANTED_SHARE:
        return facts, {}
    # Channels from a ray tracer have physical gains, which the normalised noise of most ids drowns.
    may_be_physical = array_source(scenario) is not None and not was_given(scenario, "noise_w")
    for changes in [{}, *[{"noise_w": "thermal"}] * may_be_physical]:
        if load := find_load(scenario.replace(**changes)):
            settings = " and ".join(f"{name}={value!r}" for name, value in (changes | load.settings).items())
            advice = f"With {settings}, it is feasible in {load.feasible_share:.1%}."
            return [*facts, ("Advice", advice)], changes | load.settings
    advice = "Check noise_w, max_power_w and the units of the positions, or set coverage_m for a trace."
    return [*facts, ("Advice", f"No load reaches {WANTED_SHARE:.0%}. {advice}")], None


def _print_section(heading: str, facts: list[tuple[str, str]]) -> None:
    lines = [heading, *(f"  {label:<12} {text}" for label, text in facts), ""]
    # A file's titles and names must not steer the terminal.
    print("\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines), flush=True)


def _scenario_file(env: str, scenario: Scenario, changes: dict[str, Any]) -> str:
    from dps_env.scenario import PRESETS
    from dps_env.scenario.files import FORMAT_VERSION

    given = {name: value for name, value in scenario.to_dict().items() if was_given(scenario, name)} | changes
    lines = [f"# dps bench --env {env} --scenario FILE", f"version = {FORMAT_VERSION}"]
    given = {name: value for name, value in given.items() if value is not None or name in PRESETS[env]}
    lines += [f"{name} = {_toml(name, False if value is None else value)}" for name, value in given.items()]
    return "\n".join(lines) + "\n"


def _toml(name: str, value: Any) -> str:
    """JSON is also TOML, except for its mappings."""
    if (
        name in MAPPINGS
        and value
        and all(isinstance(pair, list) and isinstance(pair[0], str) for pair in value)
    ):
        grouped = {key: [own for other, own in value if other == key] for key, _ in value}
        entries = (
            f"{_toml('', key)} = {_toml('', own if own[1:] else own[0])}" for key, own in grouped.items()
        )
        return f"{{ {', '.join(entries)} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
