"""How the subgradient method depends on the size of its step, and on that of the signal.

The paper's objective gives each agent ‖x‖₁/P, but its listing steps along ‖x‖₁. It does not give
the size of its signal. Its tables imply 5,000 to 19,000 rounds to 1e-2 on sparco902 and er:0.75.
"""

from dataclasses import replace
from functools import partial

from diht.problems import sparco902
from diht.reproduce.experiment import Experiment
from diht.reproduce.matrix_rivals import subgradient
from diht.reproduce.outcome import follow

CAP = 19_000  # its 9.54e8 broadcasts, over 50 agents and 1,000 values each

if __name__ == "__main__":
    drawn = sparco902(0)
    for scale, size in ((1, 1), (drawn.agents, 1), (1, 1.5), (1, 2)):
        experiment = Experiment(
            replace(drawn, b=size * drawn.b, x=size * drawn.x), "er:0.75", "static", 0
        )
        outcome = follow(
            partial(subgradient, experiment, 0.7, scale), experiment.problem.x, CAP, 1e-2
        )
        print(
            f"step along ‖x‖₁{'/P' if scale == 1 else ''}, signal × {size:g}: "
            f"error {outcome.error:.2g} after {outcome.spent.rounds:,} rounds"
        )
