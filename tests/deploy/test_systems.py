"""What is known not to work on Windows is refused there. Only the refusals are tested."""

import sys
import types

import numpy as np
import pytest

import diht
from diht.run import run

PROBLEM = np.eye(40), np.ones(40)


def test_the_processes_runtime_is_refused_with_the_reason(monkeypatch):
    monkeypatch.setattr(run, "sys", types.SimpleNamespace(platform="win32"))
    with pytest.raises(diht.InputError, match="which Windows cannot do"):
        diht.recover(*PROBLEM, k=1, agents=2, runtime="processes")


def test_more_sockets_than_the_selector_loop_takes_are_refused_before_the_run(monkeypatch):
    monkeypatch.setitem(sys.modules, "resource", None)
    with pytest.raises(diht.InputError, match="sockets, but Windows' selector loop takes 512"):
        diht.recover(*PROBLEM, k=1, agents=30, graph="complete", runtime="tcp")
