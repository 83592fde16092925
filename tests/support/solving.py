"""Solves that must end optimal and pass `verify`."""

import smoothsdp


def verified(request):
    result = smoothsdp.solve(request)
    assert result.status == "optimal"
    assert smoothsdp.verify(request, result).failures == []
    return result


def solved(**request):
    """The rounding and the bound."""
    result = verified(request)
    return result.rounding, result.certificate.bound
