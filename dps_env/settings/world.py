"""The settings of the network, its users and its channels."""

import math
from collections.abc import Callable, Collection
from typing import Annotated, Any, Literal

from pydantic import Field, WrapValidator
from pydantic_core import PydanticCustomError

from dps_env.settings.record import WHOLE, Length, Positive, require, require_lengths
from dps_env.settings.sources import SourceSettings, array_source
from dps_env.settings.values import SettingError, unknown_value
from dps_env.utils.named_class import NamedClass
from dps_env.utils.plugins import is_plugin

USUAL_BS_HEIGHT_M = {"uma": 25.0, "umi": 10.0}
TR38901_MODELS = tuple(USUAL_BS_HEIGHT_M)
BUILT_IN_MODELS = {
    "mobility": ("random_direction", "random_waypoint", "gauss_markov", "static"),
    "path_loss": ("power_law", "tr36814", *TR38901_MODELS),
    "fading": ("gauss_markov", "jakes", "block"),
}

MAX_BS = 1024
MAX_USERS = 4096
MAX_FRAME_COEFFICIENTS = 2**25
MAX_DELAYED_COEFFICIENTS = 2**25
MAX_SINUSOIDS = 2**25
MAX_CORRELATED_ANTENNAS = 128
MAX_SITES_PASSED_A_FRAME = 100

_COUNTED_BY = {
    "sinr_target_db": "num_users",
    "noise_w": "num_users",
    "max_power_w": "num_bs",
    "weights": "num_bs",
    "bs_height_m": "num_bs",
    "tilt_deg": "num_bs",
    "users_per_bs": "num_bs",
}

_SHAPE_THE_CHANNELS = (
    *("wrap_around", "indoor_share"),
    *("antenna_pattern", "vertical_elements", "tilt_deg", "angular_spread_deg"),
)
_OF_HOTSPOTS = ("hotspots", "hotspot_share", "hotspot_spread_m")

# What a replay takes over. The models are left out: they have done their work, and their names can run code.
RECORDED_WORLD_FIELDS = (
    *("layout", "site_distance_m", "clustering", "cluster_size", "carrier_hz", "frame_s", "csi_delay"),
    *("sinr_target_db", "noise_w", "bandwidth_hz", "noise_figure_db", "max_power_w", "weights"),
)


def _name_or_class(value: Any, as_text: Callable[[Any], str]) -> str:
    if not isinstance(value, str | type):
        raise PydanticCustomError("model", "Input should be a name or a class")
    if isinstance(value, type):
        return NamedClass(value)
    return value if isinstance(value, NamedClass) else as_text(value)


Model = Annotated[str, WrapValidator(_name_or_class)]
Tilt = Annotated[float, Field(ge=-90, le=90)]
Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]
UsersInCell = Annotated[int, Field(ge=0, le=MAX_USERS), WHOLE]
Height = Annotated[float, Field(gt=1, le=1000)]
Speed = Annotated[float, Field(ge=0, le=1e4)]
Target = Annotated[float, Field(ge=-100, le=100)]
StationCount = Annotated[int, Field(ge=1, le=MAX_BS), WHOLE]


class WorldSettings(SourceSettings):
    layout: Literal["hexagonal", "two_cell", "hetnet", "own"] = "hexagonal"
    num_bs: StationCount = 7
    num_users: Annotated[int, Field(ge=1, le=MAX_USERS), WHOLE] = 10
    num_antennas: Annotated[int, Field(ge=1, le=256), WHOLE] = 4
    site_distance_m: Length = 200.0
    num_macros: StationCount | None = None
    pico_power_ratio: Annotated[float, Field(ge=1e-9, le=1)] = 0.01
    wrap_around: bool = False

    antenna_pattern: Literal["isotropic", "tr38901"] = "isotropic"
    vertical_elements: Annotated[int, Field(ge=1, le=256), WHOLE] = 1
    tilt_deg: Tilt | tuple[Tilt, ...] = 0.0
    angular_spread_deg: Annotated[float, Field(ge=0, le=180)] | None = None

    path_loss: Model = "power_law"
    path_loss_exponent: Annotated[float, Field(ge=0, le=10)] = 4.0
    min_distance_m: Length = 10.0
    shadowing_db: Annotated[float, Field(ge=0, le=30)] | Literal["standard"] = 0.0
    shadowing_distance_m: Length = 50.0
    bs_height_m: Height | tuple[Height, ...] | None = None
    user_height_m: Annotated[float, Field(ge=1.5, le=22.5)] = 1.5
    indoor_share: Annotated[float, Field(ge=0, le=1)] = 0.0

    noise_w: Positive | tuple[Positive, ...] | Literal["thermal"] = 0.01
    bandwidth_hz: Annotated[float, Field(ge=1, le=1e12)] = 20e6
    noise_figure_db: Annotated[float, Field(ge=0, le=100)] = 9.0
    max_power_w: Positive | tuple[Positive, ...] = 1.0
    weights: Positive | tuple[Positive, ...] = 1.0
    sinr_target_db: Target | tuple[Target, ...] = 10.0

    users: tuple[tuple[Coordinate, ...], ...] | None = None
    users_per_bs: UsersInCell | tuple[UsersInCell, ...] | None = None
    hotspots: UsersInCell = 0
    hotspot_share: Annotated[float, Field(ge=0, le=1)] = 0.6
    hotspot_spread_m: Length = 40.0
    mobility: Model = "random_direction"
    speed_mps: Speed | tuple[Speed | tuple[Speed, ...], ...] = (0.5, 15.0)
    mobility_memory_s: Positive = 10.0

    fading: Model = "gauss_markov"
    carrier_hz: Annotated[float, Field(ge=1e6, le=1e13)] = 2e9
    rician_factor: Annotated[float, Field(ge=0, le=1e12)] = 0.0
    num_sinusoids: Annotated[int, Field(ge=1, le=1024), WHOLE] = 32

    frame_s: Annotated[float, Field(gt=0, le=1e6)] = 0.1
    num_frames: Annotated[int, Field(ge=1, le=10**12), WHOLE] = 200

    clustering: Literal["all", "three_cell", "nearest"] = "all"
    cluster_size: StationCount = 3
    csi_delay: Annotated[int, Field(ge=0, le=10_000), WHOLE] = 0


def check_world(scenario: WorldSettings) -> None:
    """Raise a `SettingError` if fields that are each valid do not fit one another."""
    _models(scenario)
    _sizes(scenario)
    require_lengths(scenario, _COUNTED_BY)
    _speeds(scenario)
    _network(scenario)
    if array_source(scenario) is None:
        _sites(scenario)
    if scenario.gains is None:
        _propagation(scenario)


def placed_users(scenario: WorldSettings, given: Collection[str]) -> dict[str, int]:
    """The `num_users` that follows from `users` or `users_per_bs`, if one of them is set."""
    users, per_bs = scenario.users, scenario.users_per_bs
    if users is not None:
        require(per_bs is None, "Set users or users_per_bs, but not both.", "users", "users_per_bs")
        points = all(len(point) == 2 for point in users)
        require(points, "users must be a list of points [x, y], in metres.", "users")
        field, count = "users", len(users)
    elif per_bs is not None:
        field, count = "users_per_bs", sum(per_bs) if isinstance(per_bs, tuple) else per_bs * scenario.num_bs
    else:
        return {}
    for source in ("trace", "channels", "gains"):
        message = f"{field} cannot be used with {source}, because that file decides where the users are."
        require(getattr(scenario, source) is None, message, field, source)
    message = f"{field} cannot be used with your own mobility model, which decides where the users are."
    require(not is_plugin(scenario.mobility), message, field, "mobility")
    require(1 <= count <= MAX_USERS, f"{field} must place 1 to {MAX_USERS} users; got {count}.", field)
    message = f"num_users = {scenario.num_users}, but {field} places {count}. Leave num_users out."
    require("num_users" not in given or scenario.num_users == count, message, "num_users", field)
    return {"num_users": count}


def count_macros(scenario: WorldSettings) -> int:
    """The BSs on the hexagonal grid. A hetnet's default is a third of all BSs, rounded up to whole sites."""
    if scenario.layout != "hetnet":
        return scenario.num_bs
    sectors = int(scenario.sectors)
    return scenario.num_macros or sectors * math.ceil(scenario.num_bs / (3 * sectors))


def bs_heights_m(scenario: WorldSettings) -> tuple[float, ...]:
    """The height of each BS. A path loss that has no usual height of its own takes that of UMa."""
    height_m = scenario.bs_height_m or USUAL_BS_HEIGHT_M.get(scenario.path_loss, USUAL_BS_HEIGHT_M["uma"])
    return height_m if isinstance(height_m, tuple) else (height_m,) * scenario.num_bs


def has_antenna_gain(scenario: WorldSettings) -> bool:
    return scenario.antenna_pattern != "isotropic" or scenario.vertical_elements > 1


def speed_ranges(scenario: WorldSettings) -> list[tuple[float, ...]]:
    """The (lowest, highest) speed: one pair for all users, or one pair a user."""
    speeds = scenario.speed_mps
    if not isinstance(speeds, tuple):
        return [(speeds, speeds)]
    if len(speeds) == 2 and isinstance(speeds[0], float) and isinstance(speeds[1], float):
        return [(speeds[0], speeds[1])]
    return [speed if isinstance(speed, tuple) else (speed, speed) for speed in speeds]


def idle_world_settings(scenario: WorldSettings) -> dict[str, str]:
    source = array_source(scenario)
    placing = [
        field for field in ("users", "users_per_bs", "trace", source) if field and getattr(scenario, field)
    ]
    overruled = dict.fromkeys(_SHAPE_THE_CHANNELS if source else (), f"with {source}")
    for field in placing + ["mobility"] * is_plugin(scenario.mobility):
        overruled |= dict.fromkeys(_OF_HOTSPOTS, f"with this {field}, which places the users")
    if any(is_plugin(getattr(scenario, field)) for field in BUILT_IN_MODELS):
        return overruled
    uses_heights = scenario.path_loss in TR38901_MODELS or has_antenna_gain(scenario)
    needs = [
        (("num_macros", "pico_power_ratio"), scenario.layout == "hetnet", "layout='hetnet'"),
        (("path_loss_exponent",), scenario.path_loss == "power_law", "path_loss='power_law'"),
        (("shadowing_distance_m",), scenario.shadowing_db not in (0, "standard"), "a shadowing_db above 0"),
        (("bs_height_m", "user_height_m"), uses_heights, "path_loss='uma' or 'umi'"),
        (_OF_HOTSPOTS[1:], scenario.hotspots > 0, "hotspots"),
        (("tilt_deg",), scenario.vertical_elements > 1, "vertical_elements above 1"),
        (("bandwidth_hz", "noise_figure_db"), scenario.noise_w == "thermal", "noise_w='thermal'"),
        (("mobility_memory_s",), scenario.mobility == "gauss_markov", "mobility='gauss_markov'"),
        (("num_sinusoids",), scenario.fading == "jakes", "fading='jakes'"),
        (("cluster_size",), scenario.clustering == "nearest", "clustering='nearest'"),
    ]
    return {
        field: f"without {need}" for fields, met, need in needs if not met for field in fields
    } | overruled


def _models(scenario: WorldSettings) -> None:
    for field, known in BUILT_IN_MODELS.items():
        name = getattr(scenario, field)
        if name not in known and not is_plugin(name):
            own = "Give your own model as a class, or name it as 'module:Class' or 'file.py:Class'."
            raise SettingError(f"{unknown_value(field, name, known)} {own}", field)


def _sizes(scenario: WorldSettings) -> None:
    frame = ("num_users", "num_bs", "num_antennas")
    coefficients = scenario.num_users * scenario.num_bs * scenario.num_antennas
    sinusoids = scenario.num_sinusoids if scenario.fading == "jakes" else 0
    for fields, size, limit in (
        (frame, coefficients, MAX_FRAME_COEFFICIENTS),
        (("csi_delay", *frame), scenario.csi_delay * coefficients, MAX_DELAYED_COEFFICIENTS),
        (("num_sinusoids", *frame), sinusoids * coefficients, MAX_SINUSOIDS),
    ):
        require(size <= limit, f"{' x '.join(fields)} is {size:,}; the limit is {limit:,}.", *fields)
    require(
        scenario.angular_spread_deg is None or scenario.num_antennas <= MAX_CORRELATED_ANTENNAS,
        f"angular_spread_deg works with at most {MAX_CORRELATED_ANTENNAS} antennas; "
        f"got {scenario.num_antennas}.",
        "angular_spread_deg",
        "num_antennas",
    )


def _speeds(scenario: WorldSettings) -> None:
    speeds, ranges = scenario.speed_mps, speed_ranges(scenario)
    shared = not isinstance(speeds, tuple) or len(speeds) != len(ranges)
    require(
        (shared or len(ranges) == scenario.num_users) and all(len(pair) == 2 for pair in ranges),
        "speed_mps must be one speed, one range [lowest, highest], or a speed or a range for each of "
        f"num_users = {scenario.num_users}.",
        "speed_mps",
        "num_users",
    )
    require(
        all(lowest <= highest for lowest, highest in ranges),
        "speed_mps: two values are a range, [lowest, highest]. For two users' own speeds write "
        "[[a, a], [b, b]].",
        "speed_mps",
    )
    stride_m = max(highest for _, highest in ranges) * scenario.frame_s
    require(
        scenario.mobility == "static"
        or (scenario.trace or array_source(scenario)) is not None
        or stride_m <= MAX_SITES_PASSED_A_FRAME * scenario.site_distance_m,
        f"speed_mps x frame_s is {stride_m:g} m per frame; the limit is {MAX_SITES_PASSED_A_FRAME} x "
        "site_distance_m.",
        "frame_s",
        "speed_mps",
        "site_distance_m",
    )


def _network(scenario: WorldSettings) -> None:
    num_bs, layout = scenario.num_bs, scenario.layout
    # A recording brings its own sectors.
    on_seven_sites = (7, 21) if scenario.channels else (21,) if scenario.sectors == 3 else (7,)
    require(
        layout != "own" or scenario.sites is not None or array_source(scenario) is not None,
        "layout='own' needs sites, channels or gains.",
        "layout",
    )
    require(
        layout != "two_cell" or num_bs == 2,
        f"layout='two_cell' needs num_bs = 2; got {num_bs}. layout='hexagonal' takes any count.",
        "num_bs",
        "layout",
    )
    require(
        layout != "hetnet" or (scenario.num_macros or 1) <= num_bs,
        f"num_macros = {scenario.num_macros} exceeds num_bs = {num_bs}, which counts macros and picos.",
        "num_macros",
        "num_bs",
    )
    require(
        scenario.clustering != "three_cell" or (layout == "hexagonal" and num_bs in on_seven_sites),
        f"clustering='three_cell' needs layout='hexagonal' and num_bs = {on_seven_sites[0]}; got {layout!r} "
        f"and {num_bs}. clustering='nearest' works on any network.",
        "clustering",
        "num_bs",
        "layout",
    )
    require(
        scenario.clustering != "nearest" or scenario.cluster_size <= num_bs,
        f"cluster_size = {scenario.cluster_size} exceeds num_bs = {num_bs}.",
        "cluster_size",
        "num_bs",
        "clustering",
    )


def _sites(scenario: WorldSettings) -> None:
    layout = scenario.layout
    if layout in ("two_cell", "own"):
        message = "sectors=3 cannot be used with layout='two_cell'. Use layout='hexagonal' and num_bs=6."
        require(layout == "own" or scenario.sectors == 1, message, "sectors", "layout")
        other = "sites" if layout == "own" else "layout='two_cell'"
        message = f"wrap_around needs whole rings of hexagonal sites, so it cannot be used with {other}."
        require(not scenario.wrap_around, message, "wrap_around", "layout", "sites")
        return
    field, count = "num_macros" if layout == "hetnet" else "num_bs", count_macros(scenario)
    sectors = int(scenario.sectors)
    require(
        count % sectors == 0 and count <= scenario.num_bs,
        f"With sectors=3, {field} counts sectors and must be a multiple of 3; "
        f"got {min(count, scenario.num_bs)}.",
        field,
        "sectors",
    )
    in_rings = [sectors * (3 * rings * (rings + 1) + 1) for rings in range(math.isqrt(MAX_BS))]
    require(
        not scenario.wrap_around or count in in_rings,
        f"wrap_around needs whole rings of sites: {field} = {', '.join(map(str, in_rings[:4]))} and so on; "
        f"got {count}.",
        field,
        "wrap_around",
    )


def _propagation(scenario: WorldSettings) -> None:
    model = scenario.path_loss
    require(
        scenario.shadowing_db != "standard" or model in TR38901_MODELS,
        f"shadowing_db='standard' needs path_loss='uma' or 'umi'. With {model!r}, give it a number.",
        "shadowing_db",
        "path_loss",
    )
    require(
        model not in TR38901_MODELS or 0.5e9 <= scenario.carrier_hz <= 100e9,
        f"path_loss={model!r} needs a carrier_hz from 0.5e9 to 100e9; got {scenario.carrier_hz:g}.",
        "carrier_hz",
        "path_loss",
    )
    require(
        scenario.indoor_share == 0 or model in TR38901_MODELS,
        f"indoor_share needs path_loss='uma' or 'umi'; got {model!r}.",
        "indoor_share",
        "path_loss",
    )
