"""Explicit SIMD vectors for Numba, whose loop vectoriser does not keep tiles in registers.

A `Vector` is a small matrix held in registers: `rows` LLVM vectors of `lanes` elements. Operators
work element by element, and broadcast scalars and single rows as NumPy does. Nothing is
reassociated, and only `fma` may fuse. `vector` holds the functions that kernels call.
"""

from __future__ import annotations

import operator
import os
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import lower_builtin, models, register_model, type_callable

from gpu_npcp._checks import check_choice


def _features() -> list[str]:
    """Return those that Numba compiles for, which its settings can make fewer than the host's."""
    named = config.CPU_FEATURES
    features = (codegen.get_host_cpu_features() if named is None else named).split(",")
    if {"-avx", "-avx2"} & set(features):  # LLVM then drops all that builds on them
        return [each for each in features if not each.startswith("+avx512")]
    return features


def _lanes(features: Sequence[str]) -> int:
    """GPU_NPCP_LANES lets tests run another processor's layout, which LLVM fits to this one."""
    if forced := os.environ.get("GPU_NPCP_LANES"):
        return int(check_choice("GPU_NPCP_LANES", forced, ("4", "8", "16")))
    return 16 if "+avx512f" in features else 8 if "+avx" in features else 4


_FEATURES = _features()
LANES = _lanes(_FEATURES)
"""The replicates in one vector: as many as one register holds in float32."""
HAS_RANGE = LANES == 16 and {"+avx512f", "+avx512dq"} <= set(_FEATURES)
"""Whether one instruction gives the larger of two magnitudes."""
TILE_BYTES = 32
"""A tile has TILE_BYTES / itemsize rows, so that it fills eight registers."""

I32 = ir.IntType(32)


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


def shuffle(builder: Any, row: Any, picks: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(I32, len(picks)), list(picks))
    return builder.shuffle_vector(row, ir.Constant(row.type, ir.Undefined), mask)


def splat(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, 1), ir.Undefined)
    return shuffle(builder, builder.insert_element(empty, scalar, I32(0)), [0] * lanes)


def rows_of(context: Any, builder: Any, value: Any, kind: Any, like: Vector) -> list[Any]:
    """Return the LLVM rows of a scalar or vector, broadcast to the shape `like`."""
    if not isinstance(kind, Vector):
        scalar = context.cast(builder, value, kind, like.dtype)
        return [splat(builder, scalar, like.lanes)] * like.rows
    return [builder.extract_value(value, row % kind.rows) for row in range(like.rows)]


def common_type(*kinds: Any) -> Vector | None:
    """Return the type to which the operands broadcast, if there is one."""
    vectors = [kind for kind in kinds if isinstance(kind, Vector)]
    if not vectors or not all(isinstance(kind, (Vector, types.Number)) for kind in kinds):
        return None
    widest = max(vectors, key=lambda vector: vector.rows)
    single = Vector(widest.dtype, widest.lanes)
    return widest if all(vector in (widest, single) for vector in vectors) else None


def by_row(emit: Callable[..., Any], like: Vector) -> Callable[..., Any]:
    """Return the code generator that applies `emit(builder, like, *rows)` to each row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [
            rows_of(context, builder, value, kind, like)
            for value, kind in pairs
            if isinstance(kind, (Vector, types.Number))
        ]
        rows = [emit(builder, like, *row) for row in zip(*operands, strict=True)]
        return cgutils.pack_array(builder, rows)

    return generate


def elementwise(emit: Callable[..., Any], *kinds: Any) -> Any:
    like = common_type(*kinds)
    return None if like is None else (like(*kinds), by_row(emit, like))


def call_llvm(builder: Any, name: str, like: Vector, *rows: Any) -> Any:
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


def comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, like: Vector, a: Any, b: Any) -> Any:
        if like.is_float:
            return builder.fcmp_ordered(symbol, a, b)
        return (builder.icmp_signed if like.dtype.signed else builder.icmp_unsigned)(symbol, a, b)

    return emit


def _define_operator(symbol: Any, emit: Callable[..., Any], result: Any = None) -> None:
    @type_callable(symbol)
    def typing(_: Any) -> Any:
        def typer(a: Any, b: Any) -> Any:
            like = common_type(a, b)
            return like and like.of(result or like.dtype)

        return typer

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        like = common_type(*signature.args)
        assert like is not None
        return by_row(emit, like)(context, builder, signature, values)

    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(symbol, *operands)(generate)


add = _instruction("fadd", "add")
for _name, _emit in {
    "add": add,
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
    _define_operator(getattr(operator, _name), comparison(_symbol), types.boolean)
