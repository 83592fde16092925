"""Operations on single rows of a matrix, and the sparse product built from them.

Complex arrays arrive as their real views, with real and imaginary parts in turn.
"""

from numpy import uint64 as uint  # an unsigned index needs no check for wrap-around

from smoothsdp.arrays import Indices, Reals
from smoothsdp.solver.kernels.jit import inlined, kernel
from smoothsdp.solver.kernels.lanes import (
    LANES,
    load,
    multiply_add,
    scale,
    store,
    times_i,
    total,
    zeros,
)


@inlined
def dot(A: Reals, i: int, B: Reals, j: int) -> float:
    """⟨A[i], B[j]⟩."""
    width = A.shape[1]
    partial = zeros()
    for at in range(0, width, LANES):
        left = width - at
        partial = multiply_add(
            load(A, i * width + at, left), load(B, j * width + at, left), partial
        )
    result: float = total(partial)
    return result


@inlined
def combine(a: float, A: Reals, i: int, b: float, B: Reals, j: int) -> None:
    """A[i] ← a·A[i] + b·B[j]."""
    width = A.shape[1]
    for at in range(0, width, LANES):
        left = width - at
        kept = scale(a, load(A, i * width + at, left))
        store(A, i * width + at, left, multiply_add(b, load(B, j * width + at, left), kept))


@inlined
def gather(
    indices: Indices, data: Reals, start: int, stop: int, Y: Reals, out: Reals, row: int
) -> None:
    """out[row] ← Σ data[k]·Y[indices[k]] over start ≤ k < stop.

    Up to four groups of lanes are summed in registers during one pass over the entries.
    """
    width = Y.shape[1]
    at = 0
    while at + LANES <= width:
        groups = min((width - at) // LANES, 4)
        a = b = c = d = zeros()
        for k in range(start, stop):
            weight = data[uint(k)]
            source = indices[uint(k)] * width + at
            a = multiply_add(weight, load(Y, source, LANES), a)
            if groups > 1:
                b = multiply_add(weight, load(Y, source + LANES, LANES), b)
                if groups > 2:
                    c = multiply_add(weight, load(Y, source + 2 * LANES, LANES), c)
                    if groups > 3:
                        d = multiply_add(weight, load(Y, source + 3 * LANES, LANES), d)
        target = row * width + at
        store(out, target, LANES, a)
        if groups > 1:
            store(out, target + LANES, LANES, b)
        if groups > 2:
            store(out, target + 2 * LANES, LANES, c)
        if groups > 3:
            store(out, target + 3 * LANES, LANES, d)
        at += groups * LANES
    if at < width:
        a = zeros()
        for k in range(start, stop):
            a = multiply_add(data[uint(k)], load(Y, indices[uint(k)] * width + at, width - at), a)
        store(out, row * width + at, width - at, a)


@inlined
def gather_complex(
    indices: Indices, data: Reals, start: int, stop: int, Y: Reals, out: Reals, row: int
) -> None:
    """The same for complex data. The two parts of the weights are summed apart, and joined once."""
    width = Y.shape[1]
    for at in range(0, width, 2 * LANES):
        left = width - at
        a = b = c = d = zeros()
        for k in range(start, stop):
            real, imaginary = data[uint(2 * k)], data[uint(2 * k + 1)]
            source = indices[uint(k)] * width + at
            y = load(Y, source, left)
            a, b = multiply_add(real, y, a), multiply_add(imaginary, y, b)
            if left > LANES:
                y = load(Y, source + LANES, left - LANES)
                c, d = multiply_add(real, y, c), multiply_add(imaginary, y, d)
        store(out, row * width + at, left, multiply_add(1.0, times_i(b), a))
        if left > LANES:
            store(out, row * width + at + LANES, left - LANES, multiply_add(1.0, times_i(d), c))


@inlined
def gather_either(
    is_complex: bool,
    indices: Indices,
    data: Reals,
    start: int,
    stop: int,
    Y: Reals,
    out: Reals,
    row: int,
) -> None:
    if is_complex:
        gather_complex(indices, data, start, stop, Y, out, row)
    else:
        gather(indices, data, start, stop, Y, out, row)


@inlined
def add_multiple(A: Reals, i: int, real: float, imaginary: float, B: Reals, j: int) -> None:
    """A[i] ← A[i] + (real + i·imaginary)·B[j]. With no imaginary part, the rows may be real."""
    width = A.shape[1]
    for at in range(0, width, LANES):
        left = width - at
        b = load(B, j * width + at, left)
        a = multiply_add(real, b, load(A, i * width + at, left))
        store(A, i * width + at, left, multiply_add(imaginary, times_i(b), a))


@kernel
def sparse_product(indptr: Indices, indices: Indices, data: Reals, Y: Reals, out: Reals) -> None:
    """out ← CY for a CSR matrix C, which is complex if `data` is twice as long as `indices`."""
    if len(data) > len(indices):
        for i in range(len(out)):
            gather_complex(indices, data, indptr[i], indptr[i + 1], Y, out, i)
    elif Y.shape[1] > 1:
        for i in range(len(out)):
            gather(indices, data, indptr[i], indptr[i + 1], Y, out, i)
    else:
        for i in range(len(out)):
            entry = 0.0
            for k in range(indptr[i], indptr[i + 1]):
                entry += data[uint(k)] * Y[uint(indices[uint(k)]), 0]
            out[i, 0] = entry
