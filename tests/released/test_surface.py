"""Programs and scripts that were written against the release still find all that it offered."""

import importlib
import inspect
import operator
import re
import socket

import pytest
import typer

import diht
from deploy.rig import PAIR, Rig
from diht.algorithms import Algorithm
from diht.cli.app import app
from diht.deploy import network_file, overview
from diht.settings import Options
from diht.sklearn import SparseClassifier, SparseRegressor
from diht.solvers.task import Fit
from diht.watch.server import Server
from diht_actors import Actor, Node, Simulation, TcpNetwork
from released import surface
from support.planted import planted

KINDS = inspect.Parameter
POSITIONAL = (KINDS.POSITIONAL_ONLY, KINDS.POSITIONAL_OR_KEYWORD)
STARRED = (KINDS.VAR_POSITIONAL, KINDS.VAR_KEYWORD)


def broken_calls(released, function):
    """The ways in which a call that fits `released`, a list of parameters, would go wrong."""
    old = inspect.signature(eval(f"lambda {released}: None")).parameters
    new = inspect.signature(function).parameters
    faults = [
        f"{name} is needed"
        for name, one in new.items()
        if name not in old and one.default is one.empty and one.kind not in STARRED
    ]
    for place, (name, one) in enumerate(old.items()):
        if one.kind in STARRED:
            faults += [f"{name} is gone"] * all(now.kind != one.kind for now in new.values())
        elif name not in new:
            faults.append(f"{name} is gone")
        elif one.kind in POSITIONAL and (list(new).index(name), new[name].kind) != (
            place,
            one.kind,
        ):
            faults.append(f"{name} has moved")
        elif one.default is ... and new[name].default is one.empty:
            faults.append(f"{name} is needed")
        elif one.default not in (one.empty, ..., new[name].default):
            faults.append(f"{name} has another default")
    return faults


@pytest.mark.parametrize("module", surface.NAMES)
def test_every_name_is_where_it_was_and_takes_the_same_calls(module):
    for line in surface.NAMES[module].strip().splitlines():
        name, released = re.fullmatch(r"([\w.]+)(?:\((.*)\))?", line.strip()).groups()
        found = operator.attrgetter(name)(importlib.import_module(module))
        assert released is None or broken_calls(released, found) == [], name


@pytest.mark.parametrize(
    ("changed", "faults"),
    [
        (lambda a, b=1, more=0, *, c=2, also=0: None, []),
        (lambda a, more=0, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda a, b=1, *, c=3: None, ["c has another default"]),
        (lambda a, b=1, *, c=2, more: None, ["more is needed"]),
    ],
)
def test_a_changed_signature_is_noticed(changed, faults):
    assert broken_calls("a, b=1, *, c=2", changed) == faults


def test_every_option_is_a_keyword():
    assert set(surface.OPTIONS.split()) <= set(Options.model_fields)


@pytest.mark.parametrize("command", surface.FLAGS)
def test_every_command_has_its_flags(command):
    parameters = typer.main.get_command(app).commands[command].params
    wanted = {"--" + word.replace("_", "-") for word in surface.FLAGS[command].split()}
    wanted |= {"-k"} if "--k" in wanted else set()
    assert wanted <= {flag for parameter in parameters for flag in parameter.opts}


@pytest.mark.parametrize(
    ("table", "section"),
    [
        ("recovery", network_file.RecoveryTable),
        ("network", network_file.NetworkTable),
        ("controller", network_file.ControllerTable),
        ("agents", network_file.AgentTable),
    ],
)
def test_every_key_of_the_network_file_is_in_its_table(table, section):
    assert set(surface.NETWORK_FILE[table].split()) <= set(section.model_fields)


def test_the_live_page_has_its_routes():
    routes = Server(None, "127.0.0.1")._application().router.routes()
    assert {(route.method, route.resource.canonical) for route in routes} >= surface.ROUTES


def test_the_result_has_its_keys():
    plain = diht.recover(*planted()[:2], k=4, runtime="sim").to_dict()
    inner = {f"{key}.{name}" for key in ("traffic", "seconds") for name in plain[key]}
    assert set(surface.RESULT_KEYS.split()) <= {*plain, *inner}
    assert plain["format"] == 1


async def test_the_status_has_its_keys(tmp_path):
    rig = Rig(tmp_path)
    try:
        rig.lay_out(PAIR)
        rig.agent(1).says("waiting")
        status = await overview.survey(network_file.load_network(rig.file))
    finally:
        rig.close()
    assert set(surface.STATUS_KEYS.split()) <= set(status)
    assert set(surface.STATUS_AGENT_KEYS.split()) <= set(status["agents"][0])


TASKS = []


def _keep_task(task, x, k):
    TASKS.append(task)
    yield from task.update(x)
    return Fit(x)


KEEP_TASK = Algorithm(_keep_task)


@pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
def test_objects_that_diht_hands_over_have_their_attributes():
    A, b, _ = planted()
    result = diht.recover(A, b, k=4, runtime="sim", algorithm=f"{__name__}:KEEP_TASK", history=True)
    with socket.socket() as unused:
        objects = {
            "result": result,
            "update": result.history[0],
            "task": TASKS.pop(),
            "regressor": SparseRegressor(2).fit(A, b),
            "classifier": SparseClassifier(2).fit(A, b > 0),
            "Simulation": Simulation(PAIR, lambda id: Actor()),
            "TcpNetwork": TcpNetwork(PAIR, lambda id: Actor()),
            "Node": Node(Actor(), 1, {}, unused),
        }
    for kind, names in surface.ATTRIBUTES.items():
        operator.attrgetter(*names.split())(objects[kind])
