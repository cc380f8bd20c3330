import asyncio
import json
import pickle
import threading

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import diht
from support.planted import planted

A, b, x = planted()


def test_it_prints_nothing_and_changes_none_of_its_arguments(capfd):
    arguments, graph = (A.copy(), b.copy(), np.zeros(x.size)), nx.path_graph(3)
    for array in arguments:
        array.flags.writeable = False
    result = diht.recover(*arguments[:2], start=arguments[2], k=4, graph=graph, intercept=True)
    assert np.allclose(result.x, x)
    assert nx.utils.graphs_equal(graph, nx.path_graph(3))
    assert capfd.readouterr() == ("", "")


async def test_it_works_inside_a_running_loop():
    assert np.allclose(diht.recover(A, b, k=4).x, x)
    for result in await asyncio.gather(*(diht.recover_async(A, b, k=4) for _ in range(2))):
        assert np.allclose(result.x, x)


async def test_cancelling_ends_the_network():
    began = threading.Event()
    options = {"algorithm": "diht", "pace": 5, "callback": lambda _: began.set()}
    task = asyncio.create_task(diht.recover_async(A, b, k=4, **options))
    await asyncio.to_thread(began.wait)
    (thread,) = [thread for thread in threading.enumerate() if thread.name == "diht"]
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    thread.join(30)
    assert not thread.is_alive()


def test_blocks_of_unequal_size_on_a_graph_with_any_labels():
    blocks = [(A[:1], b[:1]), (A[1:40], b[1:40]), (A[40:], b[40:])]
    result = diht.recover(blocks, k=4, graph=nx.path_graph(["Oslo", "Bern", "Riga"]))
    assert np.allclose(result.x, x)
    assert result.agent_names == {1: "Bern", 2: "Oslo", 3: "Riga"}


def test_a_data_frame_brings_its_names_and_sites():
    frame = pd.DataFrame(A).add_prefix("gene").assign(y=b, site=["n", "s", "w"] * 20)
    result = diht.recover(frame, target="y", by="site", k=4)
    assert result.names == [f"gene{index}" for index in np.flatnonzero(x)]
    assert result.agent_names == {1: "n", 2: "s", 3: "w"}
    assert result.names[0] in repr(result)


def test_a_graph_that_misspells_a_site_is_refused():
    with pytest.raises(diht.InputError, match='"Riga", "Rigga"'):
        diht.recover(A, b, k=4, by=["Oslo", "Riga"] * 30, graph=nx.path_graph(["Oslo", "Rigga"]))


def test_frames_with_columns_in_another_order_are_matched_by_name():
    frame = pd.DataFrame(A).add_prefix("gene")
    result = diht.recover([(frame[:30], b[:30]), (frame[30:].iloc[:, ::-1], b[30:])], k=4)
    assert np.allclose(result.x, x)


def test_pandas_labels_are_never_overruled_by_position():
    frame = pd.DataFrame(A).add_prefix("gene")
    truth = pd.Series(x, frame.columns).sort_values()
    assert diht.recover(frame, b, k=4, truth=truth, runtime="sim").error < 1e-8
    for others in ({"b": pd.Series(b)[::-1]}, {"b": b, "by": pd.Series([1, 2] * 30).sort_values()}):
        with pytest.raises(diht.InputError, match="different orders"):
            diht.recover(frame, k=4, **others)
    with pytest.raises(diht.InputError, match="use target='gene3'"):
        diht.recover(frame, "gene3", k=4)


def test_a_frames_row_numbers_do_not_become_a_feature_silently():
    with pytest.warns(diht.RecoveryWarning, match='"ID" rises by one'):
        diht.recover(pd.DataFrame(A).assign(ID=range(1, 61)), b, k=4, runtime="sim")


def test_the_callback_sees_the_history_and_its_exception_is_its_own():
    seen = []
    result = diht.recover(A, b, k=4, algorithm="diht", callback=seen.append, history=True)
    assert [update.iteration for update in seen] == list(range(1, result.iterations + 1))
    assert tuple(seen) == result.history
    with pytest.raises(ZeroDivisionError):
        diht.recover(A, b, k=4, callback=lambda _: 1 / 0)


def test_processes_give_the_same_result():
    result = diht.recover(A, b, k=4, agents=3, runtime="processes", links="cycle:2")
    assert np.allclose(result.x, x)
    assert result.traffic.rounds > 0


def spoiled(array, place, value):
    array = array.copy()
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((A, b[1:]), {}, r"60 rows, but b has the shape \(59,\)"),
        ((spoiled(A, (2, 5), np.nan), b), {}, "row 3, column 6"),
        ((A, spoiled(b, 7, np.inf)), {}, "row 8"),
        ((A, b), {"k": 0}, "k is 0"),
        ((A, b), {"k": 2.5}, "whole number"),
        ((A, b), {"k": 121}, "between 1 and N = 120"),
        ((A, b), {"k": None}, "Say how sparse"),
        ((A, b), {"threshold": 1}, "not both"),
        ((A, b), {"agents": 61}, "only 60 rows"),
        ((A, b), {"graph": nx.Graph([(1, 2), (3, 4)])}, "not connected"),
        ((A, b), {"algoritm": "diht"}, "Did you mean 'algorithm'"),
        ((A, b), {"algorithm": "dith"}, "Did you mean 'diht'"),
        ((A, b), {"stop_at_error": 1e-3}, "needs the true signal"),
        ((A, b), {"start": np.zeros(3)}, "x has 120 entries"),
        ((A, b), {"start": [[1], [1, 2]]}, "not a rectangular array"),
        ((A, b), {"links": np.ones(3)}, "is not static"),
        ((A, b), {"loss": "logistic"}, "two labels"),
        ((A, b), {"links": "random:0"}, "never up"),
        ((A, b), {"fault": "crash:9@1"}, "ids are 1 to 8"),
        ((A, 1e200 * b), {}, "Rescale"),
        ((A,), {}, "b is missing"),
        (([(A, b), (A[:, 1:], b)],), {}, "same columns"),
    ],
    ids=range(22),
)
def test_bad_input_is_a_value_error_that_names_the_cause(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        diht.recover(*arguments, **{"k": 4} | options)


def test_k_above_the_rows_gets_a_warning():
    with pytest.warns(diht.RecoveryWarning, match="not below the 10 rows"):
        diht.recover(A[:10], b[:10], k=12)


def test_an_error_carries_its_result_between_processes():
    with pytest.raises(diht.RecoveryError) as caught:
        diht.recover(A, b, k=4, algorithm="iht", lipschitz=0.01)
    assert pickle.loads(pickle.dumps(caught.value)).result.status == "diverged"


@pytest.mark.parametrize("suffix", [".json", ".npz"])
@pytest.mark.parametrize(
    ("targets", "options"),
    [
        (b + 2, {"intercept": True}),
        (1j * b, {}),
        (0 * b, {}),
        (np.column_stack([b, 2j * b]), {"intercept": True}),
        (b, {"basis": np.eye(x.size)[::-1]}),
    ],
    ids=["intercept", "complex", "empty", "columns", "basis"],
)
def test_a_saved_result_loads_whole(tmp_path, suffix, targets, options):
    result = diht.recover(A, targets, k=4, runtime="sim", **options)
    result.save(tmp_path / f"result{suffix}")
    loaded = diht.Result.load(tmp_path / f"result{suffix}")
    assert loaded.to_dict() == result.to_dict()
    assert np.array_equal(loaded.x, result.x)
    assert np.array_equal(loaded.signal, result.signal)


def test_a_result_stored_in_format_1_keeps_opening(tmp_path):
    stored = {
        **{"format": 1, "status": "partial", "algorithm": "diht", "n": 4, "support": [1, 3]},
        **{"values": [0.5, -2.0], "names": ["b", "d"], "intercept": 1.0, "missing": [2]},
        "traffic": {"values": 1, "bytes": 2, "messages": 3, "rounds": None},
        "seconds": {"startup": 0.1, "solve": 0.2},
    }
    (path := tmp_path / "old.json").write_text(json.dumps(stored))
    result = diht.Result.load(path)
    assert result.x.tolist() == [0, 0.5, 0, -2]
    assert stored.items() <= result.to_dict().items()
    path.write_text(json.dumps(stored | {"format": 2}))
    with pytest.raises(diht.InputError, match="format 2"):
        diht.Result.load(path)


def test_plot_marks_the_support():
    from matplotlib.figure import Figure

    ax = diht.recover(A, b, k=4, runtime="sim").plot(Figure().subplots())
    assert ax.lines[-1].get_xdata().tolist() == np.flatnonzero(x).tolist()


@pytest.mark.parametrize("option", ["lipschitz", "consensus_steps", "rho", "decay"])
def test_an_option_of_another_algorithm_gets_a_warning(option):
    with pytest.warns(diht.RecoveryWarning, match=f"{option[-5:]} has no effect on pursuit"):
        diht.recover(A, b, k=4, runtime="sim", **{option: 2})


def test_k_equal_to_the_number_of_rows_gets_a_warning():
    with pytest.warns(diht.RecoveryWarning, match="many different x fit exactly"):
        diht.recover(A[:6], b[:6], k=6, runtime="sim")


def test_a_square_system_has_one_solution_and_gets_no_such_warning(recwarn):
    result = diht.recover(A[:6, :6], A[:6, :6] @ np.arange(1, 7), k=6, runtime="sim")
    assert np.allclose(result.x, np.arange(1, 7))
    assert not [one for one in recwarn if "many different x" in str(one.message)]
