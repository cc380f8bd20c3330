"""A squares loss whose import has agent N die in a method, while the file METHOD-N exists."""

import os
from pathlib import Path

from diht.agent.agent import Agent


class Squares:
    def __init__(self, A, b):
        self.A, self.b = A, b

    def value(self, x):
        return 0.5 * float(((self.A @ x - self.b) ** 2).sum())

    def gradient(self, x):
        return self.A.T @ (self.A @ x - self.b)


def _die_in(method):
    original = getattr(Agent, method)

    def dying(agent, *arguments, **keywords):
        if Path(f"{method}-{agent.id}").exists():
            os._exit(9)
        return original(agent, *arguments, **keywords)

    setattr(Agent, method, dying)


_die_in("share")  # at a question
_die_in("restore")  # as the decision arrives
