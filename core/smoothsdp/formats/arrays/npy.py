"""numpy's .npy files. Nothing in them is ever unpickled."""

import io
import math
import warnings

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.content import Table
from smoothsdp.formats.source import Source


def recognises(source: Source) -> bool:
    return source.data.startswith(np.lib.format.MAGIC_PREFIX)


def read(source: Source) -> Table:
    return Table(read_array(source.data))


def read_array(data: bytes) -> Array:
    """Unlike `numpy.load`, this checks the header against the file's size before it allocates."""
    file, reader = io.BytesIO(data), np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            if reader.read_magic(file) == (1, 0):
                shape, is_fortran, dtype = reader.read_array_header_1_0(file)
            else:
                shape, is_fortran, dtype = reader.read_array_header_2_0(file)
    except Exception as error:  # The header is Python source, which can fail in any way.
        raise InvalidProblem(f"the .npy header is damaged ({str(error)[:80]})") from None
    if dtype.kind not in "biufcSU" or dtype.itemsize == 0:
        raise InvalidProblem(
            f"the .npy array holds values of type '{dtype}', and pickled objects are never loaded; "
            "save a numeric array, or a sparse matrix with scipy.sparse.save_npz"
        )
    expected, found = math.prod(shape) * dtype.itemsize, len(data) - file.tell()
    if expected != found or not all(0 <= size < 2**40 for size in shape) or len(shape) > 3:
        raise InvalidProblem(
            f"the .npy header gives the shape {shape}, which takes {expected} bytes, but {found} "
            "follow; upload a whole file with one matrix"
        )
    values = np.frombuffer(data, dtype, math.prod(shape), file.tell())
    return values.reshape(shape, order="F" if is_fortran else "C")
