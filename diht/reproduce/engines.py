"""What performs a run: a matrix form for the paper's four algorithms, else the real agents."""

from diht.reproduce import matrix_iht, matrix_rivals
from diht.reproduce.experiment import Experiment
from diht.reproduce.grid import Method, Run
from diht.reproduce.outcome import Iterates, Outcome, follow
from diht.reproduce.simulated import Trial

RHO = 1.0
DECAY = 0.7


def perform(run: Run, cap: int) -> Outcome:
    experiment = run.experiment()
    return follow(lambda: iterates(experiment, run.method, cap), experiment.problem.x, cap)


def iterates(experiment: Experiment, method: Method, cap: int) -> Iterates:
    match method:
        case Method("diht", float(lipschitz)):
            return matrix_iht.diht(experiment, lipschitz)
        case Method("cb-diht", float(lipschitz)):
            return matrix_iht.cb_diht(experiment, lipschitz)
        case Method("d-admm"):
            return matrix_rivals.dadmm(experiment, RHO)
        case Method("subgradient"):
            return matrix_rivals.subgradient(experiment, DECAY)
    return Trial(experiment, algorithm=method.algorithm, max_iterations=cap).iterates()
