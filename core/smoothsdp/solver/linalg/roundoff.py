"""Bounds on the errors of double precision, which the proofs add to what they compute."""

import numpy as np

UNIT_ROUNDOFF = 2.0**-53


def gamma(operations: int) -> float:
    """γ_k = ku/(1 − ku): the relative error that k rounded operations can build up."""
    return operations * UNIT_ROUNDOFF / (1 - operations * UNIT_ROUNDOFF)


def long_gamma(operations: int) -> float:
    """The same for operations in `numpy.longdouble`, whose result is then rounded to a double."""
    return gamma(1) + operations * float(np.finfo(np.longdouble).eps)
