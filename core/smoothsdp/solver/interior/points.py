"""Where the path starts, and the Y that stands for a point of it."""

import numpy as np

from smoothsdp.arrays import Array, Reals, hermitian
from smoothsdp.solver.control import Iterate
from smoothsdp.solver.interior.form import BlockForm
from smoothsdp.solver.interior.path import State
from smoothsdp.solver.interior.scaling import Scaling, eigenvalues

# X and Z start these many times larger than the data suggests. Too small a start costs many short
# steps. Too large a one inflates the multipliers where no X is strictly feasible, and then spoils
# the proof. These two take the fewest steps on SDPLIB of those that do neither.
_PRIMAL_ROOM, _DUAL_ROOM = 10.0, 300.0
# A checkpoint is moved back from the boundary by this share of its complementarity.
_RECENTRED = 0.1


def first_state(form: BlockForm, natural: Reals, room: float) -> State:
    """`natural` has the natural length of each row, and `room` enlarges the start."""
    asked = np.where(form.signs * form.b < 0, 0, abs(form.b))
    x = room * _PRIMAL_ROOM * max(float(asked.max()), float(natural.max()) ** 2)
    soft = form.softness > 0
    pull = abs(form.adjoint(np.where(soft, form.b, 0) / np.where(soft, form.softness, 1)))
    sums = (stack.of(abs(form.C) + pull).sum(axis=2).max() for stack in form.stacks)
    z = room * _DUAL_ROOM * (float(max(sums)) or 1.0)
    diagonal = np.r_[np.full(form.n, x), x + abs(form.b[form.signs != 0])]
    X, Z = np.zeros((2, form.size), form.dtype)
    X[form.diagonal], Z[form.diagonal] = diagonal, x * z / diagonal
    return State(Scaling.of(form, X, Z), np.zeros(len(form.b)))


def resumed_state(form: BlockForm, start: Iterate) -> State:
    """A checkpoint holds X and y. Its Z is S, shifted to be definite."""
    assert start.multipliers is not None
    Y: Array = np.vstack([start.Y, np.zeros((form.degree - form.n, start.Y.shape[1]))]).astype(
        form.dtype
    )
    block = np.r_[form.blocks.label, -1 - np.arange(form.degree - form.n)]
    X = np.zeros(form.size, form.dtype)
    for stack in form.stacks:
        rows, labels = Y[stack.rows], block[stack.rows]
        stack.of(X)[...] = rows @ hermitian(rows) * (labels[:, :, None] == labels[:, None])
    slacks = (form.signs * (form.measure(X) - form.b))[form.signs != 0]
    X[form.diagonal[form.n :]] = np.maximum(slacks, 0)
    y = form.own_multipliers(start.multipliers)
    Z = form.C - form.adjoint(y)
    Z[form.diagonal] -= 2 * min(lowest_eigenvalue(form, Z), 0)
    margin = _RECENTRED * abs(np.vdot(X, Z))
    X[form.diagonal] += margin / (Z[form.diagonal].real.sum() or 1)
    Z[form.diagonal] += margin / (X[form.diagonal].real.sum() or 1)
    return State(Scaling.of(form, X, Z), y)


def lowest_eigenvalue(form: BlockForm, matrix: Array) -> float:
    return min(float(eigenvalues(stack.of(matrix)).min()) for stack in form.stacks)


class Factors:
    """The blocks of X along their principal axes, so that the weak ones can be left out."""

    def __init__(self, state: State) -> None:
        form, scaling = state.scaling.form, state.scaling
        self._form, self._columns, self._shares = form, [], []
        home, block, place = np.empty((3, form.degree), np.int64)
        for k, stack in enumerate(form.stacks):
            home[stack.rows], (block[stack.rows], place[stack.rows]) = (
                k,
                np.indices(stack.rows.shape),
            )
        for rows in form.blocks.groups:
            Y = scaling.factors[home[rows[0, 0]]][block[rows], place[rows]]
            axes, lengths, _ = np.linalg.svd(Y, full_matrices=False)
            self._columns.append(axes * lengths[:, None])
            self._shares.append(lengths**2)
        largest = max(float(each.max()) for each in self._shares)
        self._shares = [each / largest for each in self._shares]

    def Y(self, least_share: float) -> Array:
        """Without the axes whose eigenvalue is below this share of the largest of X."""
        ranks = [int((shares > least_share).sum(axis=1).max()) for shares in self._shares]
        Y: Array = np.zeros((self._form.n, max(ranks)), self._form.dtype)
        for rows, columns, shares, rank in zip(
            self._form.blocks.groups, self._columns, self._shares, ranks, strict=True
        ):
            Y[rows, :rank] = (columns * (shares > least_share)[:, None])[:, :, :rank]
        return self._form.given_Y(Y)


def whole_factor(state: State) -> Array:
    """A Y for all of X, with its weak axes."""
    form, factors = state.scaling.form, state.scaling.factors
    Y: Array = np.zeros((form.degree, factors[-1].shape[2]), form.dtype)
    for stack, each in zip(form.stacks, factors, strict=True):
        Y[stack.rows, : each.shape[2]] = each
    return form.given_Y(Y[: form.n])
