"""smoothsdp as a sampler for dimod: `SmoothSDPSampler().sample(bqm)`."""

import math
from fractions import Fraction
from importlib.util import find_spec
from typing import Any

if find_spec("dimod") is None:
    raise ImportError("smoothsdp.dimod needs dimod; install the extra smoothsdp[dimod]")

import dimod
import numpy as np
from scipy import sparse

import smoothsdp
from smoothsdp.options import SolverOptions
from smoothsdp.result import Result

__all__ = ["SmoothSDPSampler"]


class SmoothSDPSampler(dimod.Sampler):  # type: ignore[misc]
    """Finds a state of the lowest energy, and proves that it is one.

    It solves in this process, or on the service at `url`.
    """

    def __init__(self, url: str | None = None, api_key: str | None = None) -> None:
        self._url, self._api_key = url, api_key

    @property
    def parameters(self) -> dict[str, list[str]]:
        return {name: [] for name in SolverOptions.model_fields}

    @property
    def properties(self) -> dict[str, Any]:
        return {}

    def sample(
        self,
        bqm: dimod.BinaryQuadraticModel,
        exact: bool = True,
        time_limit: float | None = None,
        **options: Any,
    ) -> dimod.SampleSet:
        """One sample. The keywords are the options of `smoothsdp.solve`.

        In its `info`, no state has an energy below `bound`; `is_optimal` says that the sample is
        proven best to within the tolerance, and `is_exact` that it is so without it.
        """
        options = self.remove_unknown_kwargs(**options) | {"exact": exact, "time_limit": time_limit}
        variables = list(bqm.variables)
        request, error = _request(bqm, variables)
        state, bound, is_optimal, is_exact = np.zeros(0), request["offset"], True, True
        if variables:
            result = self._solve(request | {"options": options})
            answer, bound = result.rounding, (result.search or result.certificate).bound
            assert answer is not None
            assert answer.x is not None
            state, is_optimal, is_exact = answer.x, bool(answer.is_optimal), bool(answer.is_exact)
            if error:
                tolerance = float(options.get("tolerance", SolverOptions().tolerance))
                gap = (0.0 if is_exact else answer.gap) + 2 * error
                is_optimal, is_exact = gap <= tolerance * abs(answer.value), False
        samples = dimod.SampleSet.from_samples_bqm(
            (state[None].astype(np.int8), variables), bqm, sort_labels=False
        )
        bound = math.nextafter(bound - error, -math.inf) if error else bound
        # dimod rounds its energies, in single precision if the model has that.
        bound = min(bound, float(samples.record.energy[0]))
        samples.info.update(bound=bound, is_optimal=is_optimal, is_exact=is_exact)
        return samples

    def _solve(self, request: dict[str, Any]) -> Result:
        if self._url is None:
            return smoothsdp.solve(request)
        with smoothsdp.Client(self._url, self._api_key) as client:
            return client.solve(request)


def _request(bqm: dimod.BinaryQuadraticModel, variables: list[Any]) -> tuple[dict[str, Any], float]:
    """The model in doubles, and the most by which that changes an energy."""
    n, (linear, (rows, columns, quadratic), offset) = (
        len(variables),
        bqm.to_numpy_vectors(variables),
    )
    h, places = np.asarray(linear, float), (np.asarray(rows, int), np.asarray(columns, int))
    J = sparse.coo_array((np.asarray(quadratic, float), places), shape=(n, n))
    request: dict[str, Any] = {"kind": "ising", "J": J, "h": h, "offset": float(offset)}
    if bqm.vartype is dimod.BINARY:
        request = {"kind": "qubo", "Q": J + sparse.diags_array(h), "offset": float(offset)}
    if bqm.dtype != object:
        return request, 0.0
    biases = [*bqm.linear.values(), *bqm.quadratic.values(), bqm.offset]
    error = sum(map(_roundoff, biases))
    return request, math.nextafter(float(error), math.inf) if error else 0.0


def _roundoff(bias: Any) -> Fraction:
    """What a double loses of a long integer, a fraction or a decimal."""
    if not math.isfinite(bias):  # The solve refuses it.
        return Fraction()
    ratio = (int(bias), 1) if isinstance(bias, np.integer) else bias.as_integer_ratio()
    return abs(Fraction(*ratio) - Fraction(float(bias)))
