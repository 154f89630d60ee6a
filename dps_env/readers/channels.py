"""A user's complex channels (frame, user, BS, antenna) or real gains (frame, user, BS), and any positions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dps_env.readers.arrays import NPY_NAME, ArrayFile, Stored, open_arrays
from dps_env.readers.gains import linear_gains
from dps_env.readers.points import MAX_COORDINATE_M
from dps_env.readers.recording import Recording, is_recording, read_recording
from dps_env.readers.report import Report
from dps_env.readers.text import FilePath
from dps_env.utils.errors import InputError, unknown_name

AXES = ("frame", "user", "bs", "antenna")
PARTS_AXIS = "real_imag"
UNUSED_AXIS = "_"
CHANNEL_NAME = "channel"
USER_POSITION_NAMES = ("position_m", "ue_pos", "rx_pos")
BS_POSITION_NAMES = ("bs_position_m", "bs_pos", "tx_pos")

_AXIS_NAMES = {"channels": (*AXES, PARTS_AXIS), "gains": AXES[:3]}
_IF_GAINS = " If the file holds real large-scale gains or RSRP, give it as gains instead of channels."
_CHECKED_AT_ONCE_ENTRIES = 2**24
_BLOCK_ENTRIES = 2**18


@dataclass(frozen=True)
class Channels:
    """The channels of a file, read a few frames at a time. The positions are both there or both None.

    With a `unit` they are large-scale gains, whose antenna axis has length 1.
    """

    source: str
    stored: Stored
    axes: tuple[str, ...]
    position_m: Stored | None = None  # (frame, user, 2 or 3), or (user, 2 or 3) for users that stand still
    bs_position_m: np.ndarray | None = None  # (BS, 2 or 3)
    recording: Recording | None = None
    report: Report = field(default_factory=Report)
    unit: str | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self._arranged().shape[:4]

    @property
    def has_movement(self) -> bool:
        """Whether the file gives the users' positions in several frames, and so their speeds."""
        return np.asarray(self.position_m).ndim == 3 and self.shape[0] > 1

    def read(self, start: int, stop: int) -> np.ndarray:
        """A copy of those frames: channels as complex128, and gains as ratios or watts."""
        block = self._arranged()[start:stop]
        if self.unit is not None:
            return linear_gains(block, self.unit, self.source, start)
        if PARTS_AXIS in self.axes:
            block = block[..., 0] + 1j * block[..., 1].astype(float)
        channel = np.array(block, complex, order="C")
        if not np.isfinite(channel).all():
            frame, user, bs, antenna = np.argwhere(~np.isfinite(channel))[0]
            raise InputError(
                f"{self.source} is {channel[frame, user, bs, antenna]} at frame {start + frame}, "
                f"user {user}, BS {bs} (counting from 0). Write 0 for a link that does not exist."
            )
        return channel

    def read_positions(self, frames: np.ndarray) -> np.ndarray:
        """The users' positions (frame, user, 2 or 3) in those frames."""
        position_m = np.asarray(self.position_m)
        return np.array(np.broadcast_to(position_m, (*self.shape[:2], position_m.shape[-1]))[frames], float)

    def _arranged(self) -> np.ndarray:
        """A view with the axes in our order, and real and imaginary parts last if they are apart."""
        array = np.asarray(self.stored)
        array = array.reshape(array.shape + (1,) * (len(self.axes) - array.ndim))
        array = array[tuple(0 if axis == UNUSED_AXIS else slice(None) for axis in self.axes)]
        present = [axis for axis in self.axes if axis != UNUSED_AXIS]
        array = array.transpose([present.index(axis) for axis in (*AXES, PARTS_AXIS) if axis in present])
        return np.expand_dims(array, [place for place, axis in enumerate(AXES) if axis not in present])


def read_channels(
    path: FilePath, *, variable: str | None = None, axes: Sequence[str] | None = None, unit: str | None = None
) -> Channels:
    """Open a file of channels, or of gains in `unit`.

    `axes` names the array's axes in order; one left out has length 1. Those of gains are never assumed.
    """
    file, kind = open_arrays(path), "channels" if unit is None else "gains"
    assumed = axes is None
    axes = _checked_axes(kind, (AXES if unit is None else ()) if axes is None else axes)
    recorded = is_recording(file)
    if recorded and unit is not None:
        raise InputError(f"{path} is a recording. Give it as channels instead of gains.")
    if recorded and (axes != AXES or variable not in (None, CHANNEL_NAME)):
        raise InputError(f"{path} is a recording. Leave out channels_variable and channels_axes.")
    name, stored = _choose_variable(kind, file, variable, axes)
    source = str(path) if name == NPY_NAME else f"{path}: {name}"
    # MATLAB drops a last axis of length 1. Only the user or the positions can tell which axis is missing.
    has_positions = all(file.shapes.keys() & {*names} for names in (USER_POSITION_NAMES, BS_POSITION_NAMES))
    _check_array(
        kind, source, np.asarray(stored), axes, file.drops_trailing_axes and (has_positions or not assumed)
    )
    channels = Channels(source, stored, axes, unit=unit)
    num_frames, *others = channels.shape
    # A larger file is checked as it is read, so that opening it stays quick.
    if np.prod(channels.shape) <= _CHECKED_AT_ONCE_ENTRIES:
        block = max(1, _BLOCK_ENTRIES // int(np.prod(others)))
        live = [channels.read(start, start + block).any() for start in range(0, num_frames, block)]
        if not any(live) and not recorded:
            raise InputError(
                f"{'gains: ' * bool(unit)}{source} is zero everywhere. Did the ray tracer find any path?"
            )
    recording = read_recording(file, channels.shape) if recorded else None
    report = Report()
    position_m, bs_position_m = _positions(kind, file, name, report, *channels.shape[:3])
    # Our own name for the positions shows that the file follows our format. Other positions confirm the
    # order only if they count the frames too, and no two axes have one length.
    confirmed = position_m is not None and (
        USER_POSITION_NAMES[0] in file.shapes or (np.ndim(position_m) == 3 and len({*channels.shape}) == 4)
    )
    if assumed and not (recorded or confirmed):
        reading = ", ".join(f"{axis} = {length}" for axis, length in zip(AXES, channels.shape, strict=True))
        report.warn(
            f"{source} does not name its axes, so they are taken to be {reading}. To confirm that, set "
            f'channels_axes="{",".join(AXES)}". If it is wrong, put these names into the order of the file.'
        )
    return Channels(source, stored, axes, position_m, bs_position_m, recording, report, unit)


def _checked_axes(kind: str, axes: Sequence[str]) -> tuple[str, ...]:
    names = tuple(axis.strip().lower() for axis in axes)
    known = *_AXIS_NAMES[kind], UNUSED_AXIS
    for name in names:
        if name not in known:
            raise unknown_name(f"axis in {kind}_axes", name, known)
        if name != UNUSED_AXIS and names.count(name) > 1:
            raise InputError(f"{kind}_axes has {name!r} twice.")
    return names


def _choose_variable(
    kind: str, file: ArrayFile, variable: str | None, axes: tuple[str, ...]
) -> tuple[str, Stored]:
    """The named array, or else the only one that can be of this kind."""
    if variable is not None:
        if variable not in file.shapes:
            file.list_nested()
        name = variable if variable in file.shapes else variable.strip("/").replace("/", ".")
        if name not in file.shapes:
            raise unknown_name(f"{kind}_variable in {file.path}:", variable, file.shapes)
        return name, file.load(name)

    def is_of_kind(name: str) -> bool:
        if kind == "gains" and math.prod(file.shapes[name]) == 1:
            return False  # MATLAB saves a number with two axes
        return np.iscomplexobj(np.asarray(file.load(name))) == (kind == "channels")

    # What is nested has the axes of some other program, so it is never chosen unasked.
    plain = [name for name in file.shapes if not (file.nests and "." in name)]
    if kind == "channels" and CHANNEL_NAME in plain:
        return CHANNEL_NAME, file.load(CHANNEL_NAME)
    # Positions are real too, and have as many axes as gains.
    others = [name for name in plain if name not in (*USER_POSITION_NAMES, *BS_POSITION_NAMES)]
    fitting = [name for name in others if len(file.shapes[name]) == len(axes) or not axes]
    if not fitting and file.drops_trailing_axes:
        fitting = [name for name in others if len(file.shapes[name]) < len(axes) and is_of_kind(name)]
    if len(fitting) > 1:
        fitting = list(filter(is_of_kind, fitting))
    if len(fitting) != 1:
        file.list_nested()
        fitting = plain if plain == list(file.shapes) else []
    if len(fitting) == 1:
        return fitting[0], file.load(fitting[0])
    if not file.shapes:
        raise InputError(
            f"{file.path} holds no numeric array that can be read. Save the {kind} as a plain array."
        )
    names = sorted(file.shapes, key=lambda name: -math.prod(file.shapes[name]))[:20]
    names = [name for name in names if math.prod(file.shapes[name]) > 1] or names
    raise InputError(
        f"{file.path} holds {', '.join(f'{name} {file.shapes[name]}' for name in names)}. Name the one with "
        f"the {kind}, as {kind}_variable={'NAME' if names[1:] else names[0]!r}, and its axes "
        f"in {kind}_axes.{_IF_GAINS * (kind == 'channels')}"
    )


def _check_array(
    kind: str, source: str, array: np.ndarray, axes: tuple[str, ...], drops_trailing_axes: bool
) -> None:
    if array.dtype.kind not in "fiuc":
        raise InputError(f"{source} holds {array.dtype}, not numbers.")
    if kind == "gains" and np.iscomplexobj(array):
        raise InputError(
            f"gains must be real, but {source} is complex. Give it as channels instead of gains."
        )
    if_gains = _IF_GAINS * (kind == "channels" and not np.iscomplexobj(array))
    shape = array.shape + (1,) * (len(axes) - array.ndim) * drops_trailing_axes
    if len(shape) != len(axes) or not array.size:
        mismatch = f", not ({', '.join(axes)})" * bool(axes)
        raise InputError(
            f"{source} has the shape {array.shape}{mismatch}. Name each of its axes in order, "
            f'as {kind}_axes="AXIS,AXIS,...". The names are {", ".join(_AXIS_NAMES[kind])}, and '
            f"{UNUSED_AXIS} for a spare axis of length 1. Leave out those that the array lacks.{if_gains}"
        )
    for place, (axis, length) in enumerate(zip(axes, shape, strict=True)):
        needed = {UNUSED_AXIS: 1, PARTS_AXIS: 2}.get(axis, length)
        if length != needed:
            raise InputError(
                f"{source} has the shape {array.shape}, but axis {place} is {axis!r} in {kind}_axes and "
                f"must have length {needed}. Of several subcarriers or receive antennas, save one."
            )
    if np.iscomplexobj(array) and PARTS_AXIS in axes:
        raise InputError(f"{source} is complex already. Leave {PARTS_AXIS!r} out of channels_axes.")
    if kind == "channels" and not np.iscomplexobj(array) and PARTS_AXIS not in axes:
        raise InputError(
            f"{source} is real ({array.dtype}), so it may hold powers, decibels or split parts. "
            f"Name an axis of real and imaginary parts {PARTS_AXIS!r} in channels_axes. "
            f"Save true amplitudes with astype(complex).{if_gains}"
        )


def _positions(
    kind: str, file: ArrayFile, variable: str, report: Report, num_frames: int, num_users: int, num_bs: int
) -> tuple[Stored, np.ndarray] | tuple[None, None]:
    beside = variable[: variable.rfind(".") + 1]  # in the same struct or group
    user_name, bs_name = (
        next((start + name for start in (beside, "") for name in names if start + name in file.shapes), None)
        for names in (USER_POSITION_NAMES, BS_POSITION_NAMES)
    )
    if user_name is None or bs_name is None:
        if user_name or bs_name:
            missing = BS_POSITION_NAMES[0] if user_name else USER_POSITION_NAMES[0]
            report.warn(f"{file.path}: {user_name or bs_name} is not used without {missing}.")
        return None, None
    position_m = _load_positions(kind, file, user_name, [(num_frames, num_users), (num_users,)])
    bs_position_m = np.array(_load_positions(kind, file, bs_name, [(num_bs,)]), float)
    if np.isnan(bs_position_m).any():
        raise InputError(f"{file.path}: {bs_name} holds NaN.")
    return position_m, bs_position_m


def _load_positions(kind: str, file: ArrayFile, name: str, leading: list[tuple[int, ...]]) -> Stored:
    shape = file.shapes[name]
    if shape[:-1] not in leading or shape[-1] not in (2, 3):
        raise InputError(
            f"{file.path}: {name} has the shape {shape}, but the {kind} call for "
            f"({', '.join(map(str, leading[0]))}, 2 or 3). Is {kind}_axes right?"
        )
    stored = file.load(name)
    values = np.asarray(stored)
    if values.dtype.kind not in "fiu" or any(
        abs(float(extreme.reduce(values, axis=None))) > MAX_COORDINATE_M for extreme in (np.fmin, np.fmax)
    ):
        raise InputError(
            f"{file.path}: {name} must hold real positions in metres, within {MAX_COORDINATE_M:g}."
        )
    return stored
