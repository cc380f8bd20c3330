"""What performs a run: a matrix form for the paper's four algorithms, else the real agents."""

from diht.reproduce import matrix_iht, matrix_rivals
from diht.reproduce.grid import Method, Run
from diht.reproduce.outcome import Iterates, Outcome, follow
from diht.reproduce.setting import Setting
from diht.reproduce.simulated import Trial

RHO = 1.0
DECAY = 0.7


def perform(run: Run, cap: int) -> Outcome:
    setting = run.setting()
    return follow(lambda: iterates(setting, run.method, cap), setting.problem.x, cap)


def iterates(setting: Setting, method: Method, cap: int) -> Iterates:
    match method:
        case Method("diht", float(lipschitz)):
            return matrix_iht.diht(setting, lipschitz)
        case Method("cb-diht", float(lipschitz)):
            return matrix_iht.cb_diht(setting, lipschitz)
        case Method("d-admm"):
            return matrix_rivals.dadmm(setting, RHO)
        case Method("subgradient"):
            return matrix_rivals.subgradient(setting, DECAY)
    return Trial(setting, algorithm=method.algorithm, max_iterations=cap).iterates()
