"""A squares loss with which a test stops a run in the middle of a sum, for as long as it likes.

Once x has moved, a gradient sleeps while the file `hold` is in the agents' folder.
"""

import time
from pathlib import Path


class Squares:
    def __init__(self, A, b):
        self.A, self.b = A, b

    def value(self, x):
        return 0.5 * float(((self.A @ x - self.b) ** 2).sum())

    def gradient(self, x):
        # Pursuit's finite differences move one entry, before its first x.
        while (x != 0).sum() > 1 and Path("hold").exists():
            Path("holding").touch()
            time.sleep(0.01)
        return self.A.T @ (self.A @ x - self.b)
