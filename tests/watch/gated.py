"""DIHT that marks time until the file $GATE exists, so that no run ends before a test's click."""

import os

from diht.algorithms import Algorithm
from diht.solvers.iht import iht


def solve(task, x, k):
    while not os.path.exists(os.environ["GATE"]):
        yield from task.value(x)
        yield from task.update(x)
    return (yield from iht(task, x, k))


DIHT = Algorithm(solve)
