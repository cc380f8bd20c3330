"""The model for a user's own loss, of which only the value and the gradient are known."""

import functools
from collections.abc import Sequence

import numpy as np

from diht.errors import InputError
from diht.model.losses import Custom, Loss
from diht.model.model import Model
from diht.model.rows import is_operator
from diht.model.shard import Shard
from diht.vectors import Array, SparseVector, is_sparse, norm


class CustomModel(Model):
    """A user's loss. With an intercept, its A has a last column of ones."""

    def __init__(self, shard: Shard, loss: Custom, intercept: bool) -> None:
        super().__init__(shard, loss, intercept)
        A = shard.A
        if intercept and is_operator(A):
            raise InputError("With a loss of your own, an operator must bring its own intercept.")
        if intercept and is_sparse(A):
            import scipy.sparse

            A = scipy.sparse.hstack([A, np.ones((A.shape[0], 1))], format="csr")
        elif intercept:
            A = np.column_stack([A, np.ones(len(A), A.dtype)])
        self._losses = [loss.factory(A, self.b[:, t].copy()) for t in range(self.columns)]
        if not all(callable(getattr(self._losses[0], name, 0)) for name in ("value", "gradient")):
            raise InputError("The loss's object needs the methods value(x) and gradient(x).")

    def misfit(self, x: SparseVector | None, column: int, delta: float) -> float:
        return float(np.real(self._losses[column].value((x or self.zero).dense(self.size))))

    def gradient(self, x: SparseVector, column: int, delta: float) -> Array:
        return self._gradient_at(x.dense(self.size), column)

    def _gradient_at(self, x: Array, column: int) -> Array:
        gradient = np.array(self._losses[column].gradient(x), self.dtype).ravel()
        if gradient.size != self.size:
            raise InputError(f"The loss's gradient has {gradient.size} entries, not {self.size}.")
        return gradient

    def block(
        self, x: SparseVector, column: int, delta: float, indices: Array, new: int
    ) -> tuple[Array, Array]:
        """The Hessian by finite differences, with steps that move z by the same small amount."""
        gradient = self.gradient(x, column, delta)[indices]
        reach = 1e-6 * (norm(self.predict(x, column)) or norm(self.b[:, column]) or 1.0)
        lengths = np.sqrt(self._column_energy)
        hessian = np.zeros((new, indices.size), self.dtype)
        for row, index in enumerate(indices[indices.size - new :]):
            step = reach / (lengths[index] or lengths.max() or 1.0)
            moved = x.dense(self.size)
            moved[index] += step
            hessian[row] = ((self._gradient_at(moved, column)[indices] - gradient) / step).conj()
        return gradient, hessian

    @functools.cached_property
    def _column_energy(self) -> Array:
        return self.energy()

    def lipschitz(self) -> float:
        try:
            return max(float(loss.lipschitz) for loss in self._losses)
        except AttributeError:
            raise InputError(
                "--lipschitz safe needs a number `lipschitz` on the loss's object. "
                "Add one, or use auto."
            ) from None


def make_model(
    shard: Shard, loss: Loss, intercept: bool, ridge: float = 0.0, kept: Sequence[int] = ()
) -> Model:
    if isinstance(loss, Custom):
        model: Model = CustomModel(shard, loss, intercept)
    else:
        model = Model(shard, loss, intercept)
    model.ridge, model.kept = ridge, kept
    return model
