"""Explicit SIMD vectors for Numba, whose loop vectoriser does not keep tiles in registers.

A `Vector` is a small matrix held in registers: `rows` LLVM vectors of `lanes` elements. Operators
work element by element, and broadcast scalars and single rows as NumPy does. Nothing is
reassociated, and only `fma` may fuse. Loads and stores take a C-contiguous array and a tuple of
leading indices, and check no bounds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


def _native_lanes() -> int:
    features = config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    enabled = features.split(",")
    return 16 if "+avx512f" in enabled else 8 if "+avx" in enabled else 4


LANES = _native_lanes()
"""The replicates in one vector: as many as one register holds in float32."""
TILE_BYTES = 32
"""A tile has TILE_BYTES / itemsize rows, so that it fills eight registers."""

_I32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int, rows: int = 1) -> None:
        self.dtype, self.lanes, self.rows = dtype, lanes, rows
        super().__init__(f"Vector({dtype}, {lanes}, {rows})")

    def of(self, dtype: Any) -> Vector:
        return Vector(dtype, self.lanes, self.rows)

    @property
    def is_float(self) -> bool:
        return isinstance(self.dtype, types.Float)

    @property
    def row_type(self) -> Any:
        if self.is_float:
            element = ir.FloatType() if self.dtype.bitwidth == 32 else ir.DoubleType()
        else:
            element = ir.IntType(1 if self.dtype == types.boolean else self.dtype.bitwidth)
        return ir.VectorType(element, self.lanes)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.ArrayType(vector.row_type, vector.rows))


def _shuffle(builder: Any, row: Any, picks: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_I32, len(picks)), list(picks))
    return builder.shuffle_vector(row, ir.Constant(row.type, ir.Undefined), mask)


def _splat(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, 1), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, scalar, _I32(0)), [0] * lanes)


def _rows(context: Any, builder: Any, value: Any, kind: Any, like: Vector) -> list[Any]:
    """Return the LLVM rows of a scalar or vector, broadcast to the shape `like`."""
    if not isinstance(kind, Vector):
        scalar = context.cast(builder, value, kind, like.dtype)
        return [_splat(builder, scalar, like.lanes)] * like.rows
    return [builder.extract_value(value, row % kind.rows) for row in range(like.rows)]


def _common(*kinds: Any) -> Vector | None:
    """Return the type to which the operands broadcast, if there is one."""
    vectors = [kind for kind in kinds if isinstance(kind, Vector)]
    if not vectors or not all(isinstance(kind, (Vector, types.Number)) for kind in kinds):
        return None
    widest = max(vectors, key=lambda vector: vector.rows)
    single = Vector(widest.dtype, widest.lanes)
    return widest if all(vector in (widest, single) for vector in vectors) else None


def _by_row(emit: Callable[..., Any], like: Vector) -> Callable[..., Any]:
    """Return the code generator that applies `emit(builder, like, *rows)` to each row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [
            _rows(context, builder, value, kind, like)
            for value, kind in pairs
            if isinstance(kind, (Vector, types.Number))
        ]
        rows = [emit(builder, like, *row) for row in zip(*operands, strict=True)]
        return cgutils.pack_array(builder, rows)

    return generate


def _elementwise(emit: Callable[..., Any], *kinds: Any) -> Any:
    like = _common(*kinds)
    return None if like is None else (like(*kinds), _by_row(emit, like))


def _llvm(builder: Any, name: str, like: Vector, *rows: Any) -> Any:
    function_type = ir.FunctionType(rows[0].type, [row.type for row in rows])
    suffix = f"v{like.lanes}f{like.dtype.bitwidth}"
    function = cgutils.get_or_insert_function(builder.module, function_type, f"{name}.{suffix}")
    return builder.call(function, rows)


def _instruction(for_floats: str, signed: str, unsigned: str = "") -> Callable[..., Any]:
    def emit(builder: Any, like: Vector, a: Any, b: Any) -> Any:
        if like.is_float:
            return getattr(builder, for_floats)(a, b)
        return getattr(builder, signed if like.dtype.signed else unsigned or signed)(a, b)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, like: Vector, a: Any, b: Any) -> Any:
        if like.is_float:
            return builder.fcmp_ordered(symbol, a, b)
        return (builder.icmp_signed if like.dtype.signed else builder.icmp_unsigned)(symbol, a, b)

    return emit


def _define_operator(symbol: Any, emit: Callable[..., Any], result: Any = None) -> None:
    @type_callable(symbol)
    def typing(_: Any) -> Any:
        def typer(a: Any, b: Any) -> Any:
            like = _common(a, b)
            return like and like.of(result or like.dtype)

        return typer

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        like = _common(*signature.args)
        assert like is not None
        return _by_row(emit, like)(context, builder, signature, values)

    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(symbol, *operands)(generate)


_add = _instruction("fadd", "add")
for _name, _emit in {
    "add": _add,
    "sub": _instruction("fsub", "sub"),
    "mul": _instruction("fmul", "mul"),
    "truediv": _instruction("fdiv", ""),
    "and": _instruction("", "and_"),
    "xor": _instruction("", "xor"),
    "lshift": _instruction("", "shl"),
    "rshift": _instruction("", "ashr", "lshr"),
}.items():
    _define_operator(getattr(operator, f"__{_name}__"), _emit)
    _define_operator(getattr(operator, f"__i{_name}__"), _emit)
for _name, _symbol in {"lt": "<", "gt": ">", "ge": ">=", "ne": "!="}.items():
    _define_operator(getattr(operator, _name), _comparison(_symbol), types.boolean)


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
            builder.load(builder.gep(pointer, [_I32(row)]), align=vector.dtype.bitwidth // 8)
            for row in range(vector.rows)
        ]
        if spread:
            rows = [_splat(builder, scalar, vector.lanes) for scalar in rows]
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
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Store the rows of a vector one after another."""
    if vector.dtype != array.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, signature, values, vector.row_type)
        for number, row in enumerate(_rows(context, builder, values[2], vector, vector)):
            address = builder.gep(pointer, [_I32(number)])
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
        return cgutils.pack_array(builder, _rows(context, builder, values[0], value, vector))

    return vector(value, dtype, lanes), generate


@intrinsic
def plus_lane_number(_: Any, vector: Any) -> Any:
    """Add 0 to the first lane, 1 to the second, and so on."""

    def emit(builder: Any, like: Vector, row: Any) -> Any:
        return _add(builder, like, row, ir.Constant(row.type, list(range(like.lanes))))

    return _elementwise(emit, vector)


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

    return result(vector, dtype), _by_row(emit, vector)


@intrinsic
def view(_: Any, vector: Any, dtype: Any) -> Any:
    """Read the same bits as another type of the same size."""
    result = vector.of(dtype.dtype)
    return result(vector, dtype), _by_row(lambda b, _, row: b.bitcast(row, result.row_type), vector)


@intrinsic
def where(_: Any, condition: Any, a: Any, b: Any) -> Any:
    like = _common(a, b)
    if like is None:
        return None
    return like(condition, a, b), _by_row(lambda builder, _, *rows: builder.select(*rows), like)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c, fused where the processor can."""
    return _elementwise(lambda builder, *rest: _llvm(builder, "llvm.fmuladd", *rest), a, b, c)


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    return _elementwise(lambda builder, *rest: _llvm(builder, "llvm.sqrt", *rest), vector)


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    return _elementwise(lambda builder, *rest: _llvm(builder, "llvm.fabs", *rest), vector)


def _larger(builder: Any, like: Vector, a: Any, b: Any) -> Any:
    return builder.select(_comparison(">")(builder, like, a, b), a, b)


def _smaller(builder: Any, like: Vector, a: Any, b: Any) -> Any:
    return builder.select(_comparison("<")(builder, like, a, b), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return the larger, or b where either is NaN."""
    return _elementwise(_larger, a, b)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _elementwise(_smaller, a, b)


@intrinsic
def add_squares(_: Any, vector: Any, tile: Any) -> Any:
    """Add the squares of all the rows of a tile to a vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Two chains: one long one would fill the processor's queue of waiting instructions.
        first, *others = _rows(context, builder, values[1], tile, tile)
        chains = [builder.extract_value(values[0], 0), builder.fmul(first, first)]
        for number, row in enumerate(others):
            chains[number % 2] = _llvm(builder, "llvm.fmuladd", tile, row, row, chains[number % 2])
        return cgutils.pack_array(builder, [builder.fadd(*chains)])

    return vector(vector, tile), generate


@intrinsic
def raise_to_peaks(_: Any, vector: Any, tile: Any) -> Any:
    """Raise a non-negative vector to the largest magnitude in the rows of a tile."""
    # Non-negative floats order as integers do, and the integer maximum leaves the FMA units free.
    compared = tile.of(types.int32) if tile.dtype == types.float32 else tile

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        peak = builder.bitcast(builder.extract_value(values[0], 0), compared.row_type)
        for row in _rows(context, builder, values[1], tile, tile):
            size = builder.bitcast(_llvm(builder, "llvm.fabs", tile, row), compared.row_type)
            peak = _larger(builder, compared, peak, size)
        return cgutils.pack_array(builder, [builder.bitcast(peak, vector.row_type)])

    return vector(vector, tile), generate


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
            row = emit(builder, vector, _shuffle(builder, row, low), _shuffle(builder, row, high))
        return builder.extract_element(row, _I32(0))

    return vector.dtype(vector), generate


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    return _across_lanes(_add, vector)


@intrinsic
def lane_max(_: Any, vector: Any) -> Any:
    return _across_lanes(_larger, vector)


@intrinsic
def lane_min(_: Any, vector: Any) -> Any:
    return _across_lanes(_smaller, vector)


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
        return cgutils.pack_array(builder, _rows(context, builder, values[0], types.int64, _WIDE))

    return _WIDE(types.int64), generate


@intrinsic
def wide_to_float(_: Any, value: Any) -> Any:
    """Round a non-negative 128-bit integer to float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = builder.extract_element(builder.extract_value(values[0], 0), _I32(0))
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
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, _I32(0), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return types.none(array, index), generate
