"""Operations on single rows of a matrix, and the sparse product built from them."""

from numpy import uint64 as uint  # an unsigned index needs no check for wrap-around

from smoothsdp.arrays import Indices, Reals
from smoothsdp.solver.kernels.jit import inlined, kernel
from smoothsdp.solver.kernels.lanes import LANES, load, multiply_add, scale, store, total, zeros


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


@kernel
def sparse_product(indptr: Indices, indices: Indices, data: Reals, Y: Reals, out: Reals) -> None:
    """out ← CY for a CSR matrix C."""
    for i in range(len(out)):
        gather(indices, data, indptr[i], indptr[i + 1], Y, out, i)
