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
    prefetch,
    scale,
    store,
    times_i,
    total,
    zeros,
)

_CACHED_NUMBERS = 1 << 19  # 4 MB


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
def _fetch_ahead(indices: Indices, k: int, Y: Reals, width: int) -> None:
    """Start to load the row of Y that entry k will need. The processor cannot guess it."""
    source = indices[uint(min(k, len(indices) - 1))] * width
    for at in range(0, width, LANES):
        prefetch(Y, source + at)


@inlined
def gather(
    indices: Indices,
    data: Reals,
    start: int,
    stop: int,
    Y: Reals,
    out: Reals,
    row: int,
    width: int,
    ahead: int,
) -> None:
    """out[row] ← Σ data[k]·Y[indices[k]] over start ≤ k < stop.

    Up to four groups of lanes are summed in registers during one pass over the entries. `width` is
    that of Y: where a caller passes a constant, the compiler removes every test on it. Rows are
    fetched `ahead` entries early, unless that is 0.
    """
    at = 0
    while at + LANES <= width:
        groups = min((width - at) // LANES, 4)
        a = b = c = d = zeros()
        for k in range(start, stop):
            if ahead and at == 0:
                _fetch_ahead(indices, k + ahead, Y, width)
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
            if ahead and at == 0:
                _fetch_ahead(indices, k + ahead, Y, width)
            a = multiply_add(data[uint(k)], load(Y, indices[uint(k)] * width + at, width - at), a)
        store(out, row * width + at, width - at, a)


@inlined
def gather_complex(
    indices: Indices, data: Reals, start: int, stop: int, Y: Reals, out: Reals, row: int, ahead: int
) -> None:
    """The same for complex data. The two parts of the weights are summed apart, and joined once."""
    width = Y.shape[1]
    for at in range(0, width, 2 * LANES):
        left = width - at
        a = b = c = d = zeros()
        for k in range(start, stop):
            if ahead and at == 0:
                _fetch_ahead(indices, k + ahead, Y, width)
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
        gather_complex(indices, data, start, stop, Y, out, row, 0)
    else:
        gather(indices, data, start, stop, Y, out, row, Y.shape[1], 0)


@inlined
def lead_for(Y: Reals) -> int:
    """How many entries early the rows of Y are best fetched: 0 if Y stays in the cache."""
    return 0 if Y.size <= _CACHED_NUMBERS else max(8, 64 * LANES // max(Y.shape[1], LANES))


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
    """out ← CY for CSR rows C, which are complex if `data` is twice as long as `indices`."""
    width, ahead = Y.shape[1], lead_for(Y)
    if len(data) > len(indices):
        for i in range(len(out)):
            gather_complex(indices, data, indptr[i], indptr[i + 1], Y, out, i, ahead)
    elif width == LANES:
        for i in range(len(out)):
            gather(indices, data, indptr[i], indptr[i + 1], Y, out, i, LANES, ahead)
    elif width == LANES // 2:
        for i in range(len(out)):
            gather(indices, data, indptr[i], indptr[i + 1], Y, out, i, LANES // 2, ahead)
    elif width > 1:
        for i in range(len(out)):
            gather(indices, data, indptr[i], indptr[i + 1], Y, out, i, width, ahead)
    else:
        for i in range(len(out)):
            entry = 0.0
            for k in range(indptr[i], indptr[i + 1]):
                _fetch_ahead(indices, k + 64, Y, 1)
                entry += data[uint(k)] * Y[uint(indices[uint(k)]), 0]
            out[i, 0] = entry


@kernel
def take_rows(Y: Reals, rows: Indices, out: Reals) -> None:
    """out ← Y[rows]."""
    width, ahead = Y.shape[1], lead_for(Y)
    for i in range(len(rows)):
        if ahead:
            _fetch_ahead(rows, i + ahead, Y, width)
        for at in range(0, width, LANES):
            store(out, i * width + at, width - at, load(Y, rows[i] * width + at, width - at))
