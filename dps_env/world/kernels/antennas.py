"""What the antennas of a BS do to its links."""

import math

import numpy as np
from numpy.typing import NDArray

from dps_env.utils.compiling import kernel
from dps_env.world.kernels.draws import Floats
from dps_env.world.kernels.special import cos_sin
from dps_env.world.kernels.vectors import use_widest_vectors, weigh_rows

# The element of 3GPP TR 38.901, Table 7.3-1.
PEAK_GAIN_DB = 8.0
BEAMWIDTH = math.radians(65)
MAX_ATTENUATION_DB = 30.0


@kernel
def attenuate(depression: Floats, is_sector: Floats, azimuth: Floats) -> None:
    """Replace `azimuth` (T, KQ) by the natural logarithm of the element's gain.

    The standard also caps the vertical and the horizontal term, which the cap on their sum makes needless.
    """
    for frame in range(len(azimuth)):
        for link in range(len(is_sector)):
            squared = depression[frame, link] ** 2 + is_sector[link] * azimuth[frame, link] ** 2
            gain_db = PEAK_GAIN_DB - min(squared * (12 / BEAMWIDTH**2), MAX_ATTENUATION_DB)
            azimuth[frame, link] = gain_db * (math.log(10) / 10)


@kernel
def apply_columns(slope: Floats, sin_tilt: Floats, num_elements: int, gain: Floats) -> None:
    """gain *= sin^2(N x) / (N sin^2 x), with x = pi (sin(depression) - sin(tilt)) / 2.

    `slope` and `gain` are (T, KQ), and `slope` is the tangent of the user's angle below the horizon.
    """
    use_widest_vectors()
    for frame in range(len(gain)):
        for link in range(len(sin_tilt)):
            tangent = slope[frame, link]
            turns = 0.25 * (tangent / math.sqrt(1 + tangent * tangent) - sin_tilt[link])
            whole, single = cos_sin(num_elements * turns)[1], cos_sin(turns)[1]
            peaks = abs(single) < 1e-9
            gain[frame, link] *= num_elements if peaks else whole * whole / (num_elements * single * single)


@kernel
def find_roots(ahead: Floats, aside: Floats, num_roots: int, entries: NDArray[np.int64]) -> None:
    """Each link's nearest of `num_roots` even steps of sin / (|sin| + |cos|), from -1 to 1."""
    half = (num_roots - 1) / 2
    for link in range(len(entries)):
        entries[link] = int(half * (1 + aside[link] / (abs(aside[link]) + abs(ahead[link]))) + 0.5)


@kernel
def mix_antennas(
    entries: NDArray[np.int64],
    aside: Floats,
    roots: Floats,
    width: tuple[int, ...],
    fading: Floats,
    others: Floats,
    turns: Floats,
) -> None:
    """Multiply each link g of `fading` (N, 2M) by its entry of `roots` (B, M, 2M), which are transposed.

    `fading` gets root Re(g), `others` root Im(g), and `turns` (N, M) the phase ramp along the array.
    """
    num_antennas = len(width) // 2
    for link in range(len(fading)):
        sine = aside[link]
        weigh_rows(roots[entries[link]], fading[link], width, fading[link], others[link])
        for m in range(num_antennas):
            turns[link, m] = (0.5 * m - 0.25 * (num_antennas - 1)) * sine


@kernel
def join_and_rotate(parts: Floats, others: Floats, turns: Floats) -> None:
    """g <- (g + j other) exp(2 pi j turns), on vectors."""
    use_widest_vectors()
    for n in range(len(parts) // 2):
        real, imaginary = parts[2 * n] - others[2 * n + 1], parts[2 * n + 1] + others[2 * n]
        cosine, sine = cos_sin(turns[n])
        parts[2 * n], parts[2 * n + 1] = cosine * real - sine * imaginary, sine * real + cosine * imaginary


@kernel
def add_direct_ray(
    distance: Floats, aside: Floats, wavelength_m: float, factor: float, fading: Floats
) -> None:
    """g_m <- (g_m + sqrt(F) exp(2 pi j (m sin(bearing) / 2 - distance / wavelength))) / sqrt(1 + F).

    `fading` is (N, 2M), for N links.
    """
    direct, scattered = math.sqrt(factor / (1 + factor)), math.sqrt(1 / (1 + factor))
    for link in range(len(fading)):
        for m in range(fading.shape[1] // 2):
            cosine, sine = cos_sin(0.5 * m * aside[link] - distance[link] / wavelength_m)
            fading[link, 2 * m] = scattered * fading[link, 2 * m] + direct * cosine
            fading[link, 2 * m + 1] = scattered * fading[link, 2 * m + 1] + direct * sine
