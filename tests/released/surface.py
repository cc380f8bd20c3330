"""All that release 0.1.0 (commit ca4baca) offered, in an `__all__` or on a page of its manual.

Lines may be added for a later release. None may be changed or removed.
"""

# Under each module, its names. A line with brackets can still be called in that way.
NAMES = {
    "diht": """
        __version__
        InputError
        RecoveryError(message, result)
        RecoveryWarning
        recover(A, b=None, *, callback=None, history=False, **options)
        recover_async(A, b=None, *, callback=None, history=False, **options)
        is_stationary(x, gradient, k, lipschitz, tolerance=1e-6)
        Result(status, algorithm, n, support, values, names=..., intercept=..., loss=...,\
            explained=..., iterations=..., error=..., leader=..., epoch=..., contributors=...,\
            missing=..., traffic=..., seconds=..., cause=..., warnings=..., labels=...,\
            agent_names=..., columns=..., history=..., synthesis=...)
        Result.load(path)
        Result.plot(self, ax=None)
        Result.save(self, path)
        Result.to_dict(self)
        dask.recover
        sklearn.SparseRegressor
    """,
    "diht.agent.agent": "Agent",
    "diht.algorithms": "Algorithm(solver, collective='tree', needs_k=True, agent=None, check=None)",
    "diht.dask": "recover(client, A, b=None, *, callback=None, history=False, **options)",
    "diht.files": """
        Dataset(A, b, names=None, groups=None, guessed_zero=False)
        check_finite(array, what, names=None)
        check_writable(path)
        csv_cell(text)
        load_data(path, b_path=None, *, target=None, by=None, matrix=None, ignore=(),\
            labels=False, columns=None)
        load_matrix(path)
        load_vector(path)
        read_rows(path)
        read_text(path)
        save_shard(path, A, b, names=None)
        write_atomically(path, data)
    """,
    "diht.sklearn": """
        SparseClassifier(k='auto', *, fit_intercept=True, algorithm='pursuit', agents=None,\
            graph='ba', runtime='sim', options=None)
        SparseClassifier.decision_function(self, X)
        SparseClassifier.fit(self, X, y, groups=None)
        SparseClassifier.predict(self, X)
        SparseClassifier.predict_proba(self, X)
        SparseRegressor(k='auto', *, fit_intercept=True, algorithm='pursuit', agents=None,\
            graph='ba', runtime='sim', options=None)
        SparseRegressor.fit(self, X, y, groups=None)
        SparseRegressor.predict(self, X)
    """,
    "diht.solvers.task": """
        Fit(x, status='converged', loss=None)
        Steps
        Task.ask(self, x, want, *, exact=True, closing=False)
        Task.block(self, x, old, new, step=0.0)
        Task.gradient(self, x, *, exact=False)
        Task.slope(self, x, *, exact=False)
        Task.tolerance
        Task.update(self, x, loss=None)
        Task.value(self, x, *, closing=False)
    """,
    "diht.vectors": """
        SparseVector(indices, values)
        SparseVector.check(self, size, dtype)
        SparseVector.dense(self, size)
        SparseVector.distance(self, other)
        SparseVector.from_dense(vector)
        SparseVector.norm(self)
        SparseVector.of(indices, values)
        SparseVector.on(self, indices)
        SparseVector.same(self, other)
        SparseVector.support
        is_stationary(x, gradient, k, lipschitz, tolerance=1e-6)
        keep_largest(vector, k, free=0)
        largest(scores, k)
    """,
    "diht_actors": """
        Actor()
        Actor.after(self, seconds, callback)
        Actor.ask(self, peer, message, then, timeout=5)
        Actor.emit(self, event)
        Actor.id
        Actor.messages
        Actor.neighbors
        Actor.now
        Actor.on_connect(self, peer)
        Actor.on_disconnect(self, peer)
        Actor.on_failure(self, error)
        Actor.on_message(self, sender, message)
        Actor.on_start(self)
        Actor.on_stop(self)
        Actor.stop(self)
        Actor.tell(self, peer, message)
        ActorError
        Member(everyone, *, start_timeout=60, partition_timeout=10)
        Member.answer(self, question)
        Member.children
        Member.epoch
        Member.finish(self, outcome)
        Member.leader
        Member.messages
        Member.on_decision(self, outcome)
        Member.on_elected(self, members)
        Member.parent
        Member.total(self, question, then)
        Message()
        Node(actor, id, neighbors, listen, *, tls=None, failure_timeout=3, threaded=True,\
            on_event=None)
        Node.run(self)
        Node.stop(self)
        PeerError
        Simulation(graph, make, *, seed=0, delay=(0.0005, 0.002), starts=None,\
            failure_timeout=3, on_event=None)
        Simulation.at(self, time, action, *arguments)
        Simulation.crash(self, id)
        Simulation.cut(self, a, b, *, one_way=False)
        Simulation.pause(self, id)
        Simulation.restart(self, id)
        Simulation.restore(self, a, b)
        Simulation.resume(self, id)
        Simulation.run(self, seconds=..., until=None)
        TcpNetwork(graph, make, *, failure_timeout=3, on_event=None)
        TcpNetwork.crash(self, id)
        TcpNetwork.cut(self, a, b)
        TcpNetwork.restart(self, id)
        TcpNetwork.restore(self, a, b)
        TcpNetwork.run(self)
    """,
    "diht_transport": """
        Message()
        PeerError
    """,
}

_RECOVERY = """
    k threshold algorithm loss labels intercept basis lipschitz consensus_steps rho decay start
    tolerance max_iterations timeout pace truth stop_at_error seed target matrix ignore
"""
_TIMING = "quorum start_timeout failure_timeout partition_timeout"
_LINKING = "links directed round_pace"
_LAYOUT = "agents by graph range problem_seed"

# Keywords of diht.recover, and keys of the network file's tables.
OPTIONS = f"{_RECOVERY} {_TIMING} {_LINKING} {_LAYOUT} runtime fault"
NETWORK_FILE = {
    "recovery": f"{_RECOVERY} columns",
    "network": f"{_TIMING} tls insecure",
    "controller": f"{_LINKING} address listen seed",
    "agents": "id address listen data b neighbors name",
}
# Each word is a flag, with dashes for its underscores.
FLAGS = {
    "run": f"{OPTIONS} out json watch report",
    "split": f"{_RECOVERY} {_TIMING} {_LINKING} {_LAYOUT} out port force compose",
    "agent": "id data listen out json",
    "controller": "listen",
    "links": "down up",
    "status": "json",
    "certs": "",
    "watch": "listen",
    "reproduce": "problem graph links algorithm instances cap quick cached jobs out",
}
ROUTES = {("GET", "/"), ("GET", "/events"), ("POST", "/link")}

_RESULT = """
    status algorithm n k support values names intercept loss explained iterations error leader
    epoch contributors missing cause warnings labels agent_names traffic.values traffic.bytes
    traffic.messages traffic.rounds seconds.startup seconds.solve
"""
RESULT_KEYS = f"{_RESULT} format complex"
STATUS_KEYS = "format leader epoch iteration step tree links agents busy unreachable"
STATUS_AGENT_KEYS = "id state leader epoch parent connected awaited iteration bytes"

# Attributes of objects that diht makes and hands over.
ATTRIBUTES = {
    "result": f"{_RESULT} x signal columns history synthesis exit_status",
    "update": "iteration column x support values intercept change error seconds",
    "task": "size free tolerance settings.k settings.lipschitz settings.max_iterations",
    "regressor": "coef_ intercept_ support_ result_",
    "classifier": "coef_ intercept_ support_ results_ classes_",
    "Simulation": "actors running traffic.bytes on_send on_deliver",
    "TcpNetwork": "actors running traffic.bytes",
    "Node": "traffic.bytes",
}
