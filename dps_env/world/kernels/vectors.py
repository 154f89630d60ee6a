"""Vector instructions for the loops that LLVM would leave narrow or scalar."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from dps_env.utils.compiling import intrinsic
from dps_env.utils.numba_hooks import cgutils, prefer_wide_vectors
from dps_env.world.kernels.draws import Floats

_CACHE_LINE = 64


def aligned_empty(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no vector read from it spans two."""
    room = np.empty(math.prod(shape) + _CACHE_LINE // 8)
    start = -room.__array_interface__["data"][0] % _CACHE_LINE // 8
    return room[start : start + math.prod(shape)].reshape(shape)


@intrinsic
def use_widest_vectors(typing: Any) -> Any:
    """Lets the calling kernel's loops use 512 bits. By default LLVM stops at 256 on Intel's processors."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        prefer_wide_vectors(builder)
        return context.get_dummy_value()

    return types.none(), lower


@intrinsic
def weigh_rows(typing: Any, rows: Any, weights: Any, width: Any, first: Any, second: Any) -> Any:
    """first = weights[0::2] @ rows and second = weights[1::2] @ rows, summed in registers.

    All arrays are in C order, and a result may overwrite the weights. `width` is a tuple as long as a row,
    which makes that length a constant of the compiled code.
    """
    vector = ir.VectorType(ir.DoubleType(), len(width))
    lane_0 = ir.VectorType(ir.IntType(32), len(width))(None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def element(array: Any, index: Any, stride: int, offset: int = 0) -> Any:
            return builder.gep(
                array.data, [builder.add(builder.mul(index, index.type(stride)), index.type(offset))]
            )

        matrix, factors, *results = (
            context.make_array(signature.args[n])(context, builder, values[n]) for n in (0, 1, 3, 4)
        )
        totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in results]
        with cgutils.for_range(builder, builder.extract_value(matrix.shape, 0)) as loop:
            row = builder.load(
                builder.bitcast(element(matrix, loop.index, len(width)), vector.as_pointer()), align=8
            )
            for offset, total in enumerate(totals):
                factor = builder.load(element(factors, loop.index, 2, offset))
                single = builder.insert_element(vector(None), factor, ir.IntType(32)(0))
                term = builder.fmul(row, builder.shuffle_vector(single, single, lane_0), flags=("contract",))
                builder.store(builder.fadd(builder.load(total), term, flags=("contract",)), total)
        for total, result in zip(totals, results, strict=True):
            builder.store(builder.load(total), builder.bitcast(result.data, vector.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(rows, weights, width, first, second), lower
