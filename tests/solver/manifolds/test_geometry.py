"""The gradient, the Hessian and the retraction against finite differences."""

import numpy as np
import pytest

import smoothsdp
from smoothsdp.arrays import inner
from smoothsdp.solver.control import Control
from smoothsdp.solver.descent.preconditioners import jacobi
from smoothsdp.solver.descent.trust_regions import truncated_cg
from smoothsdp.solver.point import Point
from support import sdps
from support.reference import gaussian


@pytest.fixture(
    params=[(name, is_complex) for name in sdps.CLASSES for is_complex in (False, True)], ids=str
)
def point(request):
    name, is_complex = request.param
    storage = sdps.STORAGES[(list(sdps.CLASSES).index(name) + is_complex) % 3]
    sdp = smoothsdp.validate(sdps.instance(name, storage, is_complex)[0]).relax()
    return Point(sdp.cost, sdp.manifold, sdp.manifold.random_point(5, np.random.default_rng(1)))


def tangent(point, seed):
    U = gaussian(np.random.default_rng(seed), point.Y.shape, point.manifold.is_complex)
    U = point.manifold.project(point.Y, U)
    return U / np.linalg.norm(U)


def value_along(point, U, t):
    return point.moved_to(point.manifold.retract(point.Y, t * U)).value


def test_tangents_keep_the_constraints_to_first_order(point):
    U, values = tangent(point, 2), point.manifold.constraint_values
    np.testing.assert_allclose(values(point.Y + U), values(point.Y - U), atol=1e-12)


def test_retraction_is_feasible_and_follows_the_tangent(point):
    U = tangent(point, 2)
    assert point.manifold.infeasibility(point.manifold.retract(point.Y, U)) < 1e-13
    assert np.linalg.norm(point.manifold.retract(point.Y, 1e-5 * U) - point.Y - 1e-5 * U) < 1e-9


def test_gradient_is_the_first_derivative(point):
    U, t = tangent(point, 3), 1e-5
    slope = (value_along(point, U, t) - value_along(point, U, -t)) / (2 * t)
    assert inner(point.gradient(), U) == pytest.approx(slope, rel=1e-6)


def test_hessian_is_the_derivative_of_the_gradient(point):
    U, t = tangent(point, 4), 1e-5
    ahead, behind = (point.moved_to(point.manifold.retract(point.Y, s * U)) for s in (t, -t))
    change = point.manifold.project(point.Y, (ahead.gradient() - behind.gradient()) / (2 * t))
    np.testing.assert_allclose(point.hessian(U), change, atol=1e-6)


def test_hessian_is_the_second_derivative_and_symmetric(point):
    """Along any curve, the second derivative is ⟨Hess[U], U⟩ + ⟨grad, acceleration⟩."""
    U, V, t = tangent(point, 5), tangent(point, 6), 1e-3
    ahead, behind = (point.moved_to(point.manifold.retract(point.Y, s * U)) for s in (t, -t))
    bend = ahead.value - 2 * point.value + behind.value
    bend -= inner(point.gradient(), ahead.Y - 2 * point.Y + behind.Y)
    assert inner(point.hessian(U), U) == pytest.approx(bend / t**2, rel=1e-4)
    assert inner(point.hessian(U), V) == pytest.approx(inner(U, point.hessian(V)))


def test_the_slack_matrix_gives_the_gradient(point):
    np.testing.assert_allclose(2 * point.slack.apply(point.Y), point.gradient(), atol=1e-10)


def test_change_of_cost_is_exact(point):
    Y = point.manifold.retract(point.Y, tangent(point, 7))
    assert point.change_to(Y) == pytest.approx(point.moved_to(Y).value - point.value, rel=1e-10)


@pytest.mark.parametrize("radius", [0.1, 3.0, 30.0])
def test_truncated_cg_reports_its_step_truly(point, radius):
    step = truncated_cg(point, jacobi(point), radius, 1e-9, 50, Control())
    U = step.tangent
    model = inner(point.gradient(), U) + inner(point.hessian(U), U) / 2
    assert step.predicted_reduction == pytest.approx(-model)
    assert step.predicted_reduction > 0
    if point.manifold.radii is not None:  # There the preconditioner commutes with the projection.
        assert step.length**2 == pytest.approx(2 * inner(point.row_curvature[:, None] * U, U))
    assert step.length <= radius * (1 + 1e-12)
