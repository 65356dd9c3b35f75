"""Machine operations that numba lacks: raw pointers, float bits, one vector step, and dgemm.

Kernels index fronts through pointers because array slices count references and test for negative
indices, which costs more than the arithmetic of a small front.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

LANES = 8

# Kernels call an intrinsic without its first parameter, which a type checker cannot know.
intrinsic: Any = extending.intrinsic


def dgemm_address() -> int:
    """SciPy's dgemm. Kernels take it as an argument, since a built-in address cannot be cached."""
    return extending.get_cython_function_address("scipy.linalg.cython_blas", "dgemm")


@intrinsic
def at(typing: Any, memory: Any, offset: Any) -> Any:
    """A pointer ``offset`` items into a contiguous array, or past another pointer."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = args[0]
        if isinstance(memory, types.Array):
            start = context.make_array(memory)(context, builder, start).data
        return builder.gep(start, [args[1]])

    return types.CPointer(memory.dtype)(memory, types.intp), build


def _reinterpret(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


@intrinsic
def bits(typing: Any, value: Any) -> Any:
    return types.int64(types.float64), _reinterpret


@intrinsic
def from_bits(typing: Any, value: Any) -> Any:
    return types.float64(types.int64), _reinterpret


@intrinsic
def add_lanes(typing: Any, target: Any, source: Any, factor: Any) -> Any:
    """``target[:LANES] += factor * source[:LANES]``, as one vector operation."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        into, origin = (builder.bitcast(pointer, vector.as_pointer()) for pointer in args[:2])
        factors = ir.Constant(vector, ir.Undefined)
        for lane in range(LANES):
            factors = builder.insert_element(factors, args[2], ir.IntType(32)(lane))
        product = builder.fmul(factors, builder.load(origin, align=8), flags=["contract"])
        total = builder.fadd(builder.load(into, align=8), product, flags=["contract"])
        builder.store(total, into, align=8)

    return types.void(target, source, types.float64), build


@intrinsic
def gemm(
    typing: Any,
    dgemm: Any,
    rows: Any,
    columns: Any,
    inner: Any,
    a: Any,
    a_stride: Any,
    b: Any,
    b_stride: Any,
    keep: Any,
    c: Any,
    c_stride: Any,
) -> Any:
    """``c = a @ b + keep * c`` for row-major blocks, each a pointer and its row stride."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, rows, columns, inner, a, a_stride, b, b_stride, keep, c, c_stride = args

        def reference(value: Any) -> Any:
            return cgutils.alloca_once_value(builder, value)

        def count(value: Any) -> Any:
            return reference(builder.trunc(value, ir.IntType(32)))

        plain, one = reference(ir.IntType(8)(ord("N"))), reference(ir.DoubleType()(1))
        # Fortran sees each block transposed, so it computes c^T = b^T a^T.
        passed = [plain, plain, count(columns), count(rows), count(inner), one]
        passed += [b, count(b_stride), a, count(a_stride), reference(keep), c, count(c_stride)]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(address, kind.as_pointer()), passed)

    whole = types.int64
    return types.void(*[whole] * 4, a, whole, b, whole, types.float64, c, whole), build
