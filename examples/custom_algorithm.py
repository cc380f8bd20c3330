"""A new algorithm in one function: hard thresholding pursuit (Foucart, 2011).

From the project's folder:

    diht run sparco7 --algorithm examples.custom_algorithm:HTP
    diht reproduce --quick --algorithm diht --algorithm examples.custom_algorithm:HTP
"""

import numpy as np

import diht
from diht.algorithms import Algorithm
from diht.solvers.task import Fit, Steps, Task
from diht.vectors import SparseVector, largest


def hard_thresholding_pursuit(task: Task, x: SparseVector, k: int) -> Steps[Fit]:
    """Choose the support as IHT does, then fit it exactly. It runs at the leader."""
    step = 1.0  # from x = 0, any length picks the same support
    while True:
        gradient = yield from task.gradient(x)
        support = largest(np.abs(x.dense(task.size) - step * gradient), k)
        here = SparseVector.of(support, x.on(support))
        _, slope, gram = yield from task.block(here, old=support[:0], new=support)
        step = k / np.trace(gram)  # one over the mean squared norm of a column
        before, x = x, SparseVector.of(support, x.on(support) - np.linalg.lstsq(gram, slope)[0])
        yield from task.update(x)
        if x.distance(before) <= task.tolerance * x.norm():
            return Fit(x)


def check(config, changing_links):
    if config.loss.name != "squares" or config.settings.intercept or config.is_complex:
        raise diht.InputError("HTP solves real least squares, without an intercept.")


HTP = Algorithm(hard_thresholding_pursuit, check=check)

if __name__ == "__main__":
    result = diht.recover("sparco7", algorithm="__main__:HTP", runtime="sim")
    print(f"{result.status} after {result.iterations} iterations, error {result.error:.1e}")
