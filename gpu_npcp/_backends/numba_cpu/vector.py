"""The functions on vectors that kernels call.

Loads and stores take a C-contiguous array and a tuple of leading indices, and check no bounds.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpu_npcp._backends.numba_cpu.vector_type import (
    HAS_RANGE,
    I32,
    LANES,
    TILE_BYTES,
    Vector,
    add,
    by_row,
    call_llvm,
    common_type,
    comparison,
    elementwise,
    rows_of,
    shuffle,
    splat,
)


def _pointer(context: Any, builder: Any, signature: Any, values: Any, target: Any) -> Any:
    """Return the address of `array[index]`, the first two arguments, as a pointer to `target`."""
    array_type, index_type = signature.args[:2]
    assert array_type.layout == "C"
    array = context.make_array(array_type)(context, builder, values[0])
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, target.as_pointer())


def _loader(vector: Vector, spread: bool = False) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = vector.row_type.element if spread else vector.row_type
        pointer = _pointer(context, builder, signature, values, target)
        rows = [
            builder.load(builder.gep(pointer, [I32(row)]), align=vector.dtype.bitwidth // 8)
            for row in range(vector.rows)
        ]
        if spread:
            rows = [splat(builder, scalar, vector.lanes) for scalar in rows]
        return cgutils.pack_array(builder, rows)

    return generate


def _tile_of(array: Any) -> Vector:
    return Vector(array.dtype, LANES, TILE_BYTES * 8 // array.dtype.bitwidth)


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Load `lanes` (a constant) consecutive elements."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(array.dtype, lanes.literal_value)
    return vector(array, index, lanes), _loader(vector)


@intrinsic
def load_tile(_: Any, array: Any, index: Any) -> Any:
    """Load a tile from consecutive runs of LANES elements."""
    return _tile_of(array)(array, index), _loader(_tile_of(array))


@intrinsic
def spread_tile(_: Any, array: Any, index: Any) -> Any:
    """Make a tile whose rows each repeat one of consecutive elements."""
    return _tile_of(array)(array, index), _loader(_tile_of(array), spread=True)


@intrinsic
def gather(_: Any, array: Any, index: Any, offsets: Any) -> Any:
    """Load, for each lane, the element that lies so many places after `array[index]`."""
    vector = offsets.of(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base = _pointer(context, builder, signature, values, vector.row_type.element)
        places, row = builder.extract_value(values[2], 0), ir.Constant(vector.row_type, None)
        for lane in map(I32, range(vector.lanes)):
            element = builder.load(builder.gep(base, [builder.extract_element(places, lane)]))
            row = builder.insert_element(row, element, lane)
        return cgutils.pack_array(builder, [row])

    return vector(array, index, offsets), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Store the rows of a vector one after another."""
    if vector.dtype != array.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, signature, values, vector.row_type)
        for number, row in enumerate(rows_of(context, builder, values[2], vector, vector)):
            address = builder.gep(pointer, [I32(number)])
            builder.store(row, address, align=vector.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, index, vector), generate


@intrinsic(prefer_literal=True)
def full(_: Any, value: Any, dtype: Any, lanes: Any) -> Any:
    """Repeat a scalar in `lanes` (a constant) lanes."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(dtype.dtype, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, rows_of(context, builder, values[0], value, vector))

    return vector(value, dtype, lanes), generate


@intrinsic
def plus_lane_number(_: Any, vector: Any) -> Any:
    """Add 0 to the first lane, 1 to the second, and so on."""

    def emit(builder: Any, like: Vector, row: Any) -> Any:
        return add(builder, like, row, ir.Constant(row.type, list(range(like.lanes))))

    return elementwise(emit, vector)


@intrinsic
def cast(_: Any, vector: Any, dtype: Any) -> Any:
    """Convert to a NumPy scalar type, or to the element type of an array."""
    result = vector.of(dtype.dtype)

    def emit(builder: Any, like: Vector, row: Any) -> Any:
        if result == like:
            return row
        wider = result.dtype.bitwidth > like.dtype.bitwidth
        if like.is_float:
            name = ("fpext" if wider else "fptrunc") if result.is_float else "fptosi"
        elif result.is_float:
            name = "sitofp" if like.dtype.signed else "uitofp"
        else:
            name = ("sext" if like.dtype.signed else "zext") if wider else "trunc"
        return getattr(builder, name)(row, result.row_type)

    return result(vector, dtype), by_row(emit, vector)


@intrinsic
def view(_: Any, vector: Any, dtype: Any) -> Any:
    """Read the same bits as another type of the same size."""
    result = vector.of(dtype.dtype)
    return result(vector, dtype), by_row(lambda b, _, row: b.bitcast(row, result.row_type), vector)


@intrinsic
def where(_: Any, condition: Any, a: Any, b: Any) -> Any:
    like = common_type(a, b)
    if like is None:
        return None
    return like(condition, a, b), by_row(lambda builder, _, *rows: builder.select(*rows), like)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c, fused where the processor can."""
    return elementwise(lambda builder, *rest: call_llvm(builder, "llvm.fmuladd", *rest), a, b, c)


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    return elementwise(lambda builder, *rest: call_llvm(builder, "llvm.sqrt", *rest), vector)


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    return elementwise(lambda builder, *rest: call_llvm(builder, "llvm.fabs", *rest), vector)


def _larger(builder: Any, like: Vector, a: Any, b: Any) -> Any:
    return builder.select(comparison(">")(builder, like, a, b), a, b)


def _smaller(builder: Any, like: Vector, a: Any, b: Any) -> Any:
    return builder.select(comparison("<")(builder, like, a, b), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return the larger, or b where either is NaN."""
    return elementwise(_larger, a, b)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return elementwise(_smaller, a, b)


@intrinsic
def add_squares(_: Any, vector: Any, tile: Any) -> Any:
    """Add the squares of all the rows of a tile to a vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Two chains: one long one would fill the processor's queue of waiting instructions.
        first, *others = rows_of(context, builder, values[1], tile, tile)
        chains = [builder.extract_value(values[0], 0), builder.fmul(first, first)]
        for number, row in enumerate(others):
            chains[number % 2] = call_llvm(
                builder, "llvm.fmuladd", tile, row, row, chains[number % 2]
            )
        return cgutils.pack_array(builder, [builder.fadd(*chains)])

    return vector(vector, tile), generate


@intrinsic
def raise_to_peaks(_: Any, vector: Any, tile: Any) -> Any:
    """Raise a non-negative vector to the largest magnitude in the rows of a tile."""
    # Non-negative floats order as integers do, and the integer maximum leaves the FMA units free.
    compared = tile.of(types.int32) if tile.dtype == types.float32 else tile

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        peak = builder.bitcast(builder.extract_value(values[0], 0), compared.row_type)
        for row in rows_of(context, builder, values[1], tile, tile):
            size = builder.bitcast(call_llvm(builder, "llvm.fabs", tile, row), compared.row_type)
            peak = _larger(builder, compared, peak, size)
        return cgutils.pack_array(builder, [builder.bitcast(peak, vector.row_type)])

    def in_one_step(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [
            *rows_of(context, builder, values[1], tile, tile),
            builder.extract_value(values[0], 0),
        ]
        while len(rows) > 1:  # in pairs, since each step takes four cycles
            rows = [*rows[2:], _larger_magnitude(builder, *rows[:2])]
        return cgutils.pack_array(builder, rows)

    return vector(
        vector, tile
    ), in_one_step if HAS_RANGE and tile.dtype == types.float32 else generate


def _larger_magnitude(builder: Any, a: Any, b: Any) -> Any:
    every_lane, larger_without_sign, as_is = ir.IntType(16)(-1), I32(0b1011), I32(4)
    arguments = a, b, larger_without_sign, a, every_lane, as_is
    kind = ir.FunctionType(a.type, [each.type for each in arguments])
    name = "llvm.x86.avx512.mask.range.ps.512"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def bits_by_row(_: Any, words: Any, tile: Any) -> Any:
    """Return a mask of the tile's shape, whose row r is bit r of the int32 words."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = builder.extract_value(values[0], 0)
        shifted = [builder.shl(row, ir.Constant(row.type, 31 - r)) for r in range(tile.rows)]
        zero = ir.Constant(row.type, 0)
        return cgutils.pack_array(builder, [builder.icmp_signed("<", s, zero) for s in shifted])

    return tile.of(types.boolean)(words, tile), generate


def _across_lanes(emit: Callable[..., Any], vector: Vector) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row, lanes = builder.extract_value(values[0], 0), vector.lanes
        while lanes := lanes // 2:
            low, high = range(lanes), range(lanes, 2 * lanes)
            row = emit(builder, vector, shuffle(builder, row, low), shuffle(builder, row, high))
        return builder.extract_element(row, I32(0))

    return vector.dtype(vector), generate


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    return _across_lanes(add, vector)


@intrinsic
def lane_max(_: Any, vector: Any) -> Any:
    return _across_lanes(_larger, vector)


@intrinsic
def lane_min(_: Any, vector: Any) -> Any:
    return _across_lanes(_smaller, vector)


@intrinsic
def last_lane(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(builder.extract_value(values[0], 0), I32(vector.lanes - 1))

    return vector.dtype(vector), generate


@intrinsic
def running_sum(_: Any, vector: Any) -> Any:
    """Give each lane the sum up to it. The order of the additions is the same on any processor."""

    def emit(builder: Any, like: Vector, row: Any) -> Any:
        lanes = range(like.lanes)
        zeros = ir.Constant(row.type, None)
        for size in (1 << level for level in range(like.lanes.bit_length() - 1)):
            # The second half of each block of 2 * size lanes gets the sum of the first half.
            picks = [at // size * size - 1 if at & size else like.lanes for at in lanes]
            mask = ir.Constant(ir.VectorType(I32, like.lanes), picks)
            row = add(builder, like, row, builder.shuffle_vector(row, zeros, mask))
        return row

    return elementwise(emit, vector)


@intrinsic
def pack_mask(_: Any, mask: Any) -> Any:
    """Return the int64 whose bit i is lane i of a mask."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.extract_value(values[0], 0), ir.IntType(mask.lanes))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(mask), generate


_WIDE = Vector(types.Integer("int128"), 1)


@intrinsic
def wide(_: Any, value: Any) -> Any:
    """Return an int64 as a 128-bit integer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, rows_of(context, builder, values[0], types.int64, _WIDE))

    return _WIDE(types.int64), generate


@intrinsic
def wide_to_float(_: Any, value: Any) -> Any:
    """Round a non-negative 128-bit integer to float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = builder.extract_element(builder.extract_value(values[0], 0), I32(0))
        low, high = (
            builder.uitofp(builder.trunc(half, ir.IntType(64)), ir.DoubleType())
            for half in (number, builder.lshr(number, number.type(64)))
        )
        return builder.fadd(builder.fmul(high, high.type(2.0**64)), low)

    return types.float64(_WIDE), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start bringing an element into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, signature, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, I32, I32, I32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, I32(0), I32(3), I32(1)])
        return context.get_dummy_value()

    return types.none(array, index), generate
