"""Fast fading. Channels come as float64 views, real and imaginary parts in turn along the last axis."""

import math

from dps_env.utils.compiling import kernel
from dps_env.world.kernels.draws import Floats
from dps_env.world.kernels.special import bessel_j0, cos_sin


@kernel
def step_gauss_markov(
    latest: Floats, known: Floats, speed: Floats, turns_per_mps: float, fading: Floats
) -> None:
    """g <- rho g + sqrt(1 - rho^2) CN(0, 1), with rho = J0(2 pi turns_per_mps speed).

    `latest` is (K, 2QM) and `fading` (T, K, 2QM), which comes with standard normals in it. `known` (K, 2)
    holds each user's last speed and its rho.
    """
    for frame in range(len(fading)):
        for user in range(len(latest)):
            if speed[frame, user] != known[user, 0]:
                known[user, 0] = speed[frame, user]
                known[user, 1] = bessel_j0(2 * math.pi * turns_per_mps * speed[frame, user])
            rho = known[user, 1]
            fresh = math.sqrt(0.5 * (1 - rho * rho))
            before, now = latest[user], fading[frame, user]
            for part in range(len(now)):
                now[part] = before[part] = rho * before[part] + fresh * now[part]


@kernel
def sum_sinusoids(
    phase: Floats, doppler: Floats, travelled: Floats, stride: Floats, sums: Floats, fading: Floats
) -> None:
    """g = sum_n exp(2 pi j (phase_n + doppler_n travelled)) / sqrt(N), with distances in wavelengths.

    `phase` and `doppler` are (K, N, QM), `stride` is (T, K), and `sums` (2, QM) is scratch space.
    """
    num_users, num_sinusoids, num_paths = phase.shape
    scale = 1 / math.sqrt(num_sinusoids)
    real, imaginary = sums[0], sums[1]
    for frame in range(len(fading)):
        for user in range(num_users):
            way = travelled[user] = travelled[user] + stride[frame, user]
            for path in range(num_paths):
                real[path] = imaginary[path] = 0.0
            for sinusoid in range(num_sinusoids):
                for path in range(num_paths):
                    cosine, sine = cos_sin(phase[user, sinusoid, path] + doppler[user, sinusoid, path] * way)
                    real[path] += cosine
                    imaginary[path] += sine
            for path in range(num_paths):
                fading[frame, user, 2 * path] = scale * real[path]
                fading[frame, user, 2 * path + 1] = scale * imaginary[path]
