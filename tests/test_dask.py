import os
import signal
import socket
import ssl
import tempfile
import threading
import time

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from distributed import Client, Event, LocalCluster, wait

import diht
from diht.dask import blocks, job, pool, run
from diht.problems import sparco7
from support.pages import page
from support.snippets import assert_prints_what_it_says

QUICK = {"failure_timeout": 2, "partition_timeout": 2}
ENDLESS = {"k": 4, "algorithm": "diht", "pace": 600}


def make_cluster(workers, **options):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        worker_dashboard_address=None,
        silence_logs=50,
        **options,
    )


def agents_alive(client):
    names = client.run(lambda: [thread.name for thread in threading.enumerate()])
    return sum(on_worker.count("diht-dask") for on_worker in names.values())


def eventually(condition):
    while not condition():  # pytest-timeout ends a wait that fails
        time.sleep(0.05)
    return True


@pytest.fixture(scope="module")
def shared_client():
    with make_cluster(3) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def client(shared_client):
    """Three worker processes of one thread each, on which no test may leave an agent."""
    client = shared_client
    client.wait_for_workers(3)
    yield client
    assert not any(client.run(lambda: len(job._jobs)).values())
    assert eventually(lambda: not agents_alive(client))


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((120, 40)), np.zeros(40)
    x[[3, 11, 20, 37]] = 2, -3, 1.5, 4
    return A, A @ x + 0.01 * rng.standard_normal(120)


def spread(client, array, blocks=6):
    """A Dask array whose row blocks are dealt to the workers in turn, and exist nowhere else."""
    workers, name = sorted(client.nthreads()), f"rows-{os.urandom(6).hex()}"
    pieces = np.array_split(array, blocks)
    graph = {
        (name, number, *[0] * (array.ndim - 1)): client.scatter(
            piece, workers=[workers[number % len(workers)]], hash=False
        )
        for number, piece in enumerate(pieces)
    }
    chunks = (tuple(map(len, pieces)), *((side,) for side in array.shape[1:]))
    return da.Array(graph, name, chunks, meta=array[:0])


def held(folder, action):
    """Options with which a run cannot get past its first x until `action()` is done."""
    done = folder / "done"

    class Squares:  # local, so that it is pickled whole
        def __init__(self, A, b):
            self.A, self.b = A, b

        def value(self, x):
            return 0.5 * float(np.square(self.A @ x - self.b).sum())

        def gradient(self, x):
            while x.any() and not done.exists():
                time.sleep(0.01)
            return self.A.T @ (self.A @ x - self.b)

    def callback(update):
        if not done.exists():
            try:
                action()
            finally:
                done.touch()

    return {"k": 4, "algorithm": "diht", "loss": Squares, "callback": callback}


def assert_same(result, expected):
    assert result.status == expected.status == "converged"
    np.testing.assert_array_equal(result.support, expected.support)
    np.testing.assert_allclose(result.values, expected.values, rtol=1e-6)
    np.testing.assert_allclose(result.intercept, expected.intercept, rtol=1e-6)


def test_sparco7_in_40_blocks_gives_the_result_of_recover(client):
    p = sparco7(0)
    result = diht.dask.recover(client, spread(client, p.A, 40), p.b, k=p.k, truth=p.x)
    assert_same(result, diht.recover(p.A, p.b, k=p.k, runtime="sim"))
    assert result.error < 1e-9
    assert result.contributors == [1, 2, 3]
    assert sorted(result.agent_names.values()) == sorted(client.nthreads())
    assert 0 < result.traffic.bytes < p.A.nbytes / 100


def test_the_docs_snippet_runs(client):
    assert_prints_what_it_says(page("integrations.md", "Dask"), client=client)


def test_rows_stay_on_their_workers(client, problem, monkeypatch):
    A, b = (spread(client, array) for array in problem)
    monkeypatch.setattr(run.blocks, "deal", None)  # nor does b pass through the client

    def transfers():
        return client.run(lambda dask_worker: dask_worker.transfer_outgoing_count_total)

    before = transfers()
    assert_same(diht.dask.recover(client, A, b, k=4), diht.recover(*problem, k=4))
    assert transfers() == before


def without_some_rows(A, b):
    keep = da.from_array(np.repeat([True, False, True], [110, 50, 10]), 20)
    pad = [np.insert(array, [110] * 50, 7.0, axis=0) for array in (A, b)]
    return da.from_array(pad[0], (20, -1))[keep], da.from_array(pad[1], 20)[keep]


LAYOUTS = {
    "chunked columns": lambda A, b: (da.from_array(A, (50, 15)), b),
    "b chunked differently": lambda A, b: (da.from_array(A, (25, -1)), da.from_array(b, 17)),
    "as many blocks of b": lambda A, b: (da.from_array(A, (60, -1)), da.from_array(b, 70)),
    "b as a column": lambda A, b: (da.from_array(A, (25, -1)), da.from_array(b[:, None], 25)),
    "b as a list": lambda A, b: (da.from_array(A, (119, -1)), b.tolist()),
    "one block": lambda A, b: (da.from_array(A), da.from_array(b)),
    "unknown and empty chunks": without_some_rows,
    "unknown chunks and numpy b": lambda A, b: (without_some_rows(A, b)[0], b),
    "sparse": lambda A, b: (da.from_array(A, (25, -1)).map_blocks(scipy.sparse.csr_array), b),
    "sparse columns": lambda A, b: (da.from_array(A, 25).map_blocks(scipy.sparse.csr_matrix), b),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_of_the_arrays_gives_the_same_result(client, problem, layout):
    result = diht.dask.recover(client, *LAYOUTS[layout](*problem), k=4)
    assert_same(result, diht.recover(*problem, k=4, runtime="sim"))


@pytest.mark.parametrize(
    "options",
    [{"algorithm": "cb-diht"}, {"loss": "huber:1", "intercept": True, "graph": "line"}],
)
def test_options_mean_what_they_do_in_recover(client, problem, options):
    result = diht.dask.recover(client, spread(client, problem[0]), problem[1], k=4, **options)
    assert_same(result, diht.recover(*problem, k=4, agents=3, runtime="sim", **options))


def test_a_basis_and_several_complex_columns_of_b_work(client, problem):
    A, signal = problem[0], np.cos(np.pi * (np.arange(40) + 0.5) / 8)
    signals = np.column_stack([signal, 2j * signal])
    result = diht.dask.recover(client, spread(client, A), A @ signals, k=1, basis="dct")
    np.testing.assert_allclose(result.signal, signals, atol=1e-9)


def test_labels_are_found_though_each_worker_holds_only_one(client, problem):
    A, b = problem
    labels = np.where(b + np.random.default_rng(1).logistic(0, 2, 120) > 0, "yes", "no")
    A, labels = A[np.argsort(labels)], np.sort(labels)
    result = diht.dask.recover(client, spread(client, A, 3), labels, k=3, loss="logistic")
    assert result.labels == ["no", "yes"]
    assert_same(result, diht.recover(A, labels, k=3, loss="logistic", runtime="sim"))


def test_a_data_frame_keeps_its_names(client, problem):
    dd = pytest.importorskip("dask.dataframe", exc_type=ImportError)
    table = pd.DataFrame(problem[0]).add_prefix("gene").assign(y=problem[1], note="text")
    frame, expected = dd.from_pandas(table, npartitions=5), diht.recover(*problem, k=4)
    for result in (
        diht.dask.recover(client, frame, target="y", ignore="note", k=4),
        diht.dask.recover(client, frame.drop(columns=["y", "note"]), frame.y, k=4),
    ):
        assert_same(result, expected)
        assert result.names == ["gene3", "gene11", "gene20", "gene37"]


@pytest.mark.parametrize("kind", ["array", "list", "dask array", "series", "dask series"])
@pytest.mark.parametrize("framed", [False, True])
def test_weights_of_any_kind_reach_their_rows(client, problem, kind, framed):
    dd = pytest.importorskip("dask.dataframe", exc_type=ImportError)
    A, b = problem
    plain = np.random.default_rng(1).integers(0, 9, len(b))
    weights = {
        "array": plain,
        "list": plain.tolist(),
        "dask array": da.from_array(plain, chunks=50),
        "series": pd.Series(plain),
        "dask series": dd.from_pandas(pd.Series(plain), npartitions=2),
    }[kind]
    rows = dd.from_pandas(pd.DataFrame(A), npartitions=5) if framed else spread(client, A)
    result = diht.dask.recover(client, rows, b, k=4, weights=weights)
    root = np.sqrt(plain)
    expected = np.linalg.lstsq(root[:, None] * A[:, [3, 11, 20, 37]], root * b)[0]
    np.testing.assert_allclose(result.values, expected, rtol=1e-7)


@pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"k": 2, "keep": 0, "nonnegative": True, "ridge": 0.1, "effort": "thorough"},
        {"k": "cv", "folds": "sites", "intercept": True},
        {"k": 4, "loss": "poisson", "private": True},
    ],
)
def test_the_models_options_work_on_arrays(client, problem, options):
    A, b = problem
    b = np.round(np.exp(b / 6)) if options.get("loss") else b
    result = diht.dask.recover(client, spread(client, A, 3), b, **options)
    expected = diht.recover(A, b, agents=3, runtime="sim", **options)
    np.testing.assert_allclose(result.predict(A), expected.predict(A), rtol=1e-5)


def test_it_runs_while_every_task_thread_is_taken(client, problem):
    A, b = (client.persist(spread(client, array)) for array in problem)
    wait([A, b])
    free = Event()
    busy = [client.submit(free.wait, workers=[one], pure=False) for one in client.nthreads()]
    try:
        eventually(lambda: all(client.processing().values()))
        assert diht.dask.recover(client, A, b, k=4).status == "converged"
    finally:
        free.set()
        wait(busy)


def test_a_missing_value_is_refused_with_its_place(client, problem):
    A, b = problem
    A[45, 6] = np.nan
    with pytest.raises(diht.InputError, match=r"Row block 3: A has a missing .* row 6, column 7"):
        diht.dask.recover(client, spread(client, A), b, k=4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"b": np.ones(119)}, "120 rows, but b has the shape"),
        ({"b": da.ones(130, chunks=20)}, "120 rows, but b has the shape"),
        ({"b": np.full(120, np.inf)}, "b has an infinite value"),
        ({"b": np.full(120, "a")}, "holds text"),
        ({"b": None}, "Give either b"),
        ({"A": np.ones((120, 40))}, "use diht.recover"),
        ({"A": da.ones(120)}, "must be a matrix"),
        ({"A": da.ones((0, 40)), "b": []}, "no rows"),
        ({"k": 41}, "between 1 and N = 40"),
        ({"k": None}, "Say how sparse"),
        ({"agents": 4}, "agents does not apply on Dask"),
        ({"algorithm": "iht"}, "all rows in one place"),
        ({"loss": "logistic"}, "needs two labels"),
        ({"client": "tcp://127.0.0.1:1"}, "distributed.Client"),
    ],
)
def test_bad_input_is_refused(client, problem, change, message):
    arguments = {"client": client, "A": da.from_array(problem[0], (20, -1)), "b": problem[1]}
    with pytest.raises(diht.InputError, match=message):
        diht.dask.recover(**arguments | {"k": 4} | change)


def test_an_error_in_computing_the_data_is_raised_as_it_is(client, problem):
    def broken(block):
        raise ZeroDivisionError("in the user's task")

    A = da.from_array(problem[0], (20, -1)).map_blocks(broken, meta=problem[0])
    with pytest.raises(ZeroDivisionError, match="user's task"):
        diht.dask.recover(client, A, problem[1], k=4)


def test_data_that_no_worker_takes_on_is_an_error(client, problem):
    A = client.persist(da.ones((120, 40), chunks=30), resources={"absent": 1})
    with pytest.raises(diht.RecoveryError, match="no worker has taken on the data"):
        diht.dask.recover(client, A, problem[1], k=4, start_timeout=0.5)


def test_ctrl_c_ends_every_agent(client, problem):
    def interrupt(update):
        assert agents_alive(client) == 3
        signal.raise_signal(signal.SIGINT)

    A = spread(client, problem[0])
    with pytest.raises(KeyboardInterrupt):
        diht.dask.recover(client, A, problem[1], callback=interrupt, **ENDLESS)


def test_agents_end_by_themselves_when_the_client_falls_silent(client, problem, monkeypatch):
    async def unheard(self, worker):
        pass

    monkeypatch.setattr(run.WorkerPool, "_dismiss", unheard)
    monkeypatch.setattr(pool, "LEAST_PATIENCE", 8)
    A, options = spread(client, problem[0]), ENDLESS | {"partition_timeout": 0.5}
    with pytest.raises(ZeroDivisionError):
        diht.dask.recover(client, A, problem[1], callback=lambda _: 1 / 0, **QUICK | options)
    assert eventually(lambda: not agents_alive(client))


def test_links_off_loopback_use_tls_and_leave_no_keys(client, problem, monkeypatch, tmp_path):
    monkeypatch.setattr(run, "is_loopback", lambda host: False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    client.run(lambda: setattr(tempfile, "tempdir", str(tmp_path)))
    starts, order = [], run.WorkerPool.order

    def record(self, worker, message):
        starts.extend([message] * isinstance(message, job.Start))
        order(self, worker, message)

    def call_without_a_certificate():
        context = ssl.create_default_context(cadata=starts[0].credentials["ca.pem"].decode())
        assert not list(tmp_path.iterdir())
        with (
            socket.create_connection(starts[1].neighbors[1]) as plain,
            context.wrap_socket(plain, server_hostname="agent-1") as link,
        ):
            answers.append(link.recv(1))

    answers = []
    monkeypatch.setattr(run.WorkerPool, "order", record)
    try:
        A, options = spread(client, problem[0]), held(tmp_path, call_without_a_certificate)
        result = diht.dask.recover(client, A, problem[1], **options)
    finally:
        client.run(lambda: setattr(tempfile, "tempdir", None))
    assert (result.status, answers) == ("converged", [b""])
    assert set(starts[1].credentials) == {"ca.pem", "agent-2.pem", "agent-2.key"}


def test_workers_in_the_clients_own_process_work(problem):
    options = {"processes": False, "protocol": "tcp://"}
    with make_cluster(2, **options) as cluster, Client(cluster, set_as_default=False) as client:
        A = spread(client, problem[0])
        result = diht.dask.recover(client, A, problem[1], k=4, history=True)
    assert_same(result, diht.recover(*problem, k=4))
    assert result.contributors == [1, 2]
    np.testing.assert_array_equal(result.history[-1].x, result.x)


IN_PROCESS = {"processes": False, "protocol": "tcp://"}
SLOW = {"k": 4, "algorithm": "diht", "pace": 0.5, "max_iterations": 6}


@pytest.mark.filterwarnings("ignore::diht.RecoveryWarning")
@pytest.mark.parametrize("thrift", ["adaptive", "idle timeout"])
def test_a_thrifty_cluster_keeps_its_workers_for_the_run_and_no_longer(problem, thrift):
    def economize(update):
        if update.iteration == 1 and thrift == "adaptive":
            cluster.adapt(minimum=1, maximum=3, interval="50ms", wait_count=1)
        elif update.iteration == 1:
            cluster.scheduler.idle_timeout = 0.3
        elif update.iteration == SLOW["max_iterations"]:
            assert len(cluster.scheduler.workers) == 3
            cluster.scheduler.idle_timeout = None  # a client is slow to close after its scheduler

    with (
        make_cluster(3, **IN_PROCESS) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        A = spread(client, problem[0])
        result = diht.dask.recover(client, A, problem[1], callback=economize, **SLOW | QUICK)
        assert (result.status, result.contributors) == ("limit", [1, 2, 3])
        assert eventually(lambda: cluster.scheduler.idle_since)


def test_a_worker_that_retires_just_before_the_start_costs_no_rows(problem, monkeypatch):
    def place_then_retire(*arguments):
        monkeypatch.undo()
        places = blocks.place(*arguments)
        client.retire_workers([min(places)])
        return places

    with make_cluster(2, **IN_PROCESS) as cluster, Client(cluster, set_as_default=False) as client:
        monkeypatch.setattr(blocks, "place", place_then_retire)
        result = diht.dask.recover(client, spread(client, problem[0]), problem[1], k=4)
    assert_same(result, diht.recover(*problem, k=4, runtime="sim"))


def strike(client, agents, how):
    """A function that sends a signal to these agents' workers."""
    pids = client.run(os.getpid)
    victims = [pids[sorted(pids)[agent - 1]] for agent in agents]
    return lambda: [os.kill(victim, how) for victim in victims]


def rows_without(agent, problem):
    kept = np.arange(120) // 40 != agent - 1
    return problem[0][kept], problem[1][kept]


@pytest.mark.parametrize("agent", [1, 2])
def test_the_survivors_result_does_not_depend_on_when_the_blow_lands(problem, agent, tmp_path):
    """The next test's premise: a held run is struck before or after its first x has spread."""
    options, rows = held(tmp_path, lambda: None), rows_without(agent, problem)
    first = diht.recover(*problem, runtime="sim", history=True, **options).history[0].x
    for start in (None, first):
        result = diht.recover(*rows, runtime="sim", start=start, **options)
        assert_same(result, diht.recover(*rows, k=4, runtime="sim"))


@pytest.mark.parametrize(("agent", "how"), [(2, signal.SIGSTOP), (1, signal.SIGKILL)])
def test_a_frozen_or_killed_worker_gives_the_others_result(client, problem, agent, how, tmp_path):
    A, options = spread(client, problem[0], 3), held(tmp_path, strike(client, [agent], how))
    thaw = strike(client, [agent], signal.SIGCONT)
    try:
        with pytest.warns(diht.RecoveryWarning, match="partial"):
            result = diht.dask.recover(client, A, problem[1], **options, **QUICK)
    finally:
        if how == signal.SIGSTOP:
            thaw()
    assert (result.status, result.missing) == ("partial", [agent])
    expected = diht.recover(*rows_without(agent, problem), k=4)
    np.testing.assert_allclose(result.x, expected.x, rtol=1e-5)


def test_losing_most_workers_is_an_error_and_so_is_their_lost_data(client, problem, tmp_path):
    A, options = spread(client, problem[0]), held(tmp_path, strike(client, [1, 3], signal.SIGKILL))
    with pytest.raises(diht.RecoveryError, match="1 of 3 agents are in reach"):
        diht.dask.recover(client, A, problem[1], **options, **QUICK)
    with pytest.raises(diht.RecoveryError, match="data was lost"):
        diht.dask.recover(client, A, problem[1], k=4)
