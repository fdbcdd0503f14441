"""Matrix products at full speed, also inside QGIS.

On Linux, QGIS loads GSL's plain CBLAS ahead of the system's, and NumPy's products end up there,
ten times slower. SciPy calls the Fortran routines, which GSL lacks, so they stay fast. Its Python
wrappers hold the GIL, though, so its C pointers are called through ctypes, which does not.
"""

from __future__ import annotations

import ctypes
import math
import sys
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...libraries import require

# With fewer multiplications than this in each matrix, a call from Python costs more than it saves.
_LEAST_WORK = 6000
# The same for all the matrices of a stack together.
_LEAST_WORK_IN_ALL = 25_000
_ROUTINES = {
    np.dtype(np.float32): ("sgemm", ctypes.c_float),
    np.dtype(np.float64): ("dgemm", ctypes.c_double),
}


def matmul(first: np.ndarray, second: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """`np.matmul`, for use wherever the matrices are large or many.

    `out` has the product's type and contiguous rows, and shares no memory with the factors.

    >>> matmul(np.ones((2, 3)), np.ones((3, 1))).tolist()
    [[3.0], [3.0]]
    """
    if is_blas_shadowed() and _is_worth_calling(first, second):
        return fortran_matmul(first, second, out)
    return np.matmul(first, second, out=out)


def _is_worth_calling(first: np.ndarray, second: np.ndarray) -> bool:
    if min(first.ndim, second.ndim) < 2:
        return False
    if np.promote_types(first.dtype, second.dtype) not in _ROUTINES:
        return False
    rows, inner = first.shape[-2:]
    columns = second.shape[-1]
    in_all = max(first.size * columns, second.size * rows)
    return rows * inner * columns >= _LEAST_WORK and in_all >= _LEAST_WORK_IN_ALL


def on_both_axes(down: np.ndarray, layers: np.ndarray, across: np.ndarray) -> np.ndarray:
    """`down @ layer @ across.T` for each of (..., row, column) layers, in the cheaper order."""
    if len(down) < layers.shape[-2]:
        return _along_rows(matmul(down, layers), across)
    return matmul(down, _along_rows(layers, across))


def _along_rows(layers: np.ndarray, across: np.ndarray) -> np.ndarray:
    rows = matmul(layers.reshape(-1, layers.shape[-1]), across.T)
    return rows.reshape(*layers.shape[:-1], len(across))


def combine(coefficients: np.ndarray, layers: np.ndarray) -> np.ndarray:
    """(result, ...) sums of (layer, ...) arrays, weighted by (result, layer) coefficients."""
    sums = matmul(coefficients, layers.reshape(len(layers), -1))
    return sums.reshape(len(coefficients), *layers.shape[1:])


@lru_cache(1)
def is_blas_shadowed() -> bool:
    """Whether the process has a CBLAS that hides the one that NumPy was linked with."""
    if sys.platform != "linux":
        return False
    try:
        in_use = ctypes.CDLL(None).cblas_sgemm
        linked = ctypes.CDLL(require("numpy.linalg._umath_linalg").__file__).cblas_sgemm
    except (OSError, AttributeError):
        return False
    return ctypes.cast(in_use, ctypes.c_void_p).value != ctypes.cast(linked, ctypes.c_void_p).value


def fortran_matmul(
    first: np.ndarray, second: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """The product of float matrices, or of stacks of them, by SciPy's BLAS."""
    dtype = np.promote_types(first.dtype, second.dtype)
    first, second = first.astype(dtype, copy=False), second.astype(dtype, copy=False)
    call = _plan_call(dtype, _layout(first), _layout(second), None if out is None else _layout(out))
    if out is not None and out.dtype != dtype:
        raise ValueError(f"A product of {dtype} cannot be written to {out.dtype}.")
    if call.copies_first:
        first = first.copy()
    if call.copies_second:
        second = second.copy()
    result = np.empty(call.shape, dtype) if out is None else out
    result.fill(0)  # the product is added to it, since OpenBLAS is slow to clear it
    gemm = call.routine
    # BLAS's own names, for C = A B + C. A is `second`: see `_plan_call`.
    order_a, order_b, m, n, k, one, lda, ldb, ldc = call.arguments
    start_a, start_b, start_c = second.ctypes.data, first.ctypes.data, result.ctypes.data
    for a, b, c in call.offsets:
        a, b, c = a + start_a, b + start_b, c + start_c
        gemm(order_a, order_b, m, n, k, one, a, lda, b, ldb, one, c, ldc)
    return result


class _Layout(NamedTuple):
    """Where an array's values lie: `strides` counts values, not bytes."""

    shape: tuple[int, ...]
    strides: tuple[int, ...]

    @classmethod
    def contiguous(cls, shape: tuple[int, ...]) -> _Layout:
        return cls(shape, tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape))))

    def row_step(self, is_transposed: bool = False) -> int:
        """From one row to the next; 0 unless each is contiguous and clear of the others."""
        rows, columns = self.shape[-2:]
        down, across = self.strides[-2:]
        if is_transposed:
            rows, columns = columns, rows
            down, across = across, down
        if columns > 1 and across != 1:
            return 0
        step = down if rows > 1 else columns
        return step if columns <= step < 2**31 else 0

    def offsets(self, stack: tuple[int, ...]) -> np.ndarray:
        """Where each matrix starts, in values, once the array is broadcast over the stack."""
        offsets = np.zeros(self.shape[:-2], np.int64)
        for indices, stride in zip(np.indices(self.shape[:-2], sparse=True), self.strides):
            offsets += indices * stride
        return np.broadcast_to(offsets, stack).ravel()


class _Call(NamedTuple):
    """All of a product but the arrays' addresses. `offsets` are in bytes, for each matrix."""

    routine: Callable[..., None]
    arguments: tuple[Any, ...]
    offsets: list[list[int]]
    shape: tuple[int, ...]
    copies_first: bool
    copies_second: bool


def _layout(array: np.ndarray) -> _Layout:
    return _Layout(array.shape, tuple(stride // array.itemsize for stride in array.strides))


# Tiles repeat a few layouts many times, and planning holds the GIL.
@lru_cache(256)
def _plan_call(dtype: np.dtype, first: _Layout, second: _Layout, out: _Layout | None) -> _Call:
    rows, inner = first.shape[-2:]
    columns = second.shape[-1]
    stack = np.broadcast_shapes(first.shape[:-2], second.shape[:-2])
    shape = *stack, rows, columns
    result = out or _Layout.contiguous(shape)
    if second.shape[-2] != inner or result.shape != shape or not result.row_step():
        raise ValueError(f"No product of {first.shape} and {second.shape} fits {result}.")
    # Fortran sees each matrix transposed, so it is asked for second' x first' = result'.
    a, order_a, lda = _for_blas(second)
    b, order_b, ldb = _for_blas(first)
    sizes = columns, rows, inner, lda, ldb, result.row_step()
    m, n, k, *steps = (ctypes.byref(ctypes.c_int(size)) for size in sizes)
    name, number = _ROUTINES[dtype]
    one = ctypes.byref(number(1))
    arguments = order_a, order_b, m, n, k, one, *steps
    offsets = np.column_stack([own.offsets(stack) for own in (a, b, result)]) * dtype.itemsize
    return _Call(
        routine=_routine(name),
        arguments=arguments,
        offsets=offsets.tolist(),
        shape=shape,
        copies_first=b != first,
        copies_second=a != second,
    )


def _for_blas(layout: _Layout) -> tuple[_Layout, bytes, int]:
    """The layout, or that of a copy if BLAS cannot read it; its order; and its step."""
    if step := layout.row_step():
        return layout, b"N", step
    if step := layout.row_step(is_transposed=True):
        return layout, b"T", step
    return _Layout.contiguous(layout.shape), b"N", layout.shape[-1]


@lru_cache
def _routine(name: str) -> Callable[..., None]:
    """SciPy's BLAS routine of this name, as a function of gemm's 13 pointers."""
    capsule = require("scipy.linalg.cython_blas").__pyx_capi__[name]
    # Prototypes of our own, since those of `ctypes.pythonapi` are shared with other plugins.
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)(address)
