"""An agent whose own computation never returns."""

import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import diht
from support.planted import planted

pytestmark = pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
A, b, x = planted(m=90, n=60)


@pytest.fixture
def blocks():
    """Agent 3's rows hang, once the run has begun, until the test is over."""

    def transposed(residual):
        if threading.current_thread() is not threading.main_thread():
            released.wait()
        return A[60:].T @ residual

    released = threading.Event()
    stuck = LinearOperator((30, 60), A[60:].dot, transposed, dtype=float)
    yield [(A[:30], b[:30]), (A[30:60], b[30:60]), (stuck, b[60:])]
    released.set()


def test_timeout_ends_the_call_and_names_the_agent(blocks):
    with pytest.raises(diht.RecoveryError, match=r"timeout.*agent 3's computation has not"):
        diht.recover(blocks, k=4, timeout=0.1, runtime="sim")


def test_after_answer_timeout_the_others_go_on_without_it(blocks):
    result = diht.recover(blocks, k=4, answer_timeout=1, failure_timeout=1, partition_timeout=0.5)
    assert (result.status, result.missing) == ("partial", [3])
    assert np.allclose(result.x, x, atol=1e-6)


NEVER = """
import threading, time

class Loss:
    def __init__(self, A, b):
        pass

    def value(self, x):
        return 1.0

    def gradient(self, x):
        if threading.current_thread() is not threading.main_thread():
            time.sleep(1000)
        return 0 * x
"""


def test_timeout_ends_the_process_of_diht_run(tmp_path):
    (tmp_path / "never.py").write_text(NEVER)
    np.savez(tmp_path / "data.npz", A=A, b=b)
    flags = ["-k", "4", "--agents", "2", "--loss", "never:Loss", "--timeout", "0.1"]
    command = [sys.executable, "-m", "diht", "run", "data.npz", *flags]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 4
    assert "computation has not returned" in done.stdout + done.stderr
