"""The examples on real data, run by the commands in docs/examples.md."""

import importlib.util
import re
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from support.pages import ROOT, blocks, commands, page

HEADINGS = {"camera": "A camera", "weather": "Weather stations", "power_grid": "A power grid"}


def load(name):
    spec = importlib.util.spec_from_file_location(name, ROOT / "examples" / f"{name}.py")
    spec.loader.exec_module(example := importlib.util.module_from_spec(spec))
    return example


@pytest.fixture
def run(data, tmp_path, monkeypatch, capsys):
    """Runs an example's command, checks that it draws a picture, and returns what it printed."""

    def run(example, *more):
        ((_, script, path, *rest),) = commands(page("examples.md", HEADINGS[example.__name__]))
        assert (ROOT / script).samefile(example.__file__)
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [script, str(data.parent / path), *rest, *more])
        example.main()
        assert imread(rest[-1]).std() > 0.05
        return capsys.readouterr().out

    return run


def test_the_cameraman_predicts_measurements_that_the_agents_never_saw(run, data, monkeypatch):
    camera, drawn = load("camera"), []
    phi, measured, places = camera.read(data / "camera")
    np.testing.assert_allclose(phi @ phi.T, np.eye(len(phi)), atol=1e-5)
    draw = camera.draw
    monkeypatch.setattr(camera, "read", lambda _: (phi[:100], measured[:, :100], places))
    monkeypatch.setattr(camera, "draw", lambda *given: (drawn.append(given[0]), draw(*given)))
    monkeypatch.setattr(camera, "ITERATIONS", 25)
    run(camera, "--runs", "1")
    _, pixels = drawn[0].values()
    unseen = measured[:, 100:]
    assert np.std(pixels[places] @ phi[100:].T - unseen) < 0.5 * np.std(unseen)
    picture = pixels.reshape(camera.SIDE, camera.SIDE)
    coat, sky = picture[110:190, 45:85], picture[15:60, 170:250]
    assert np.percentile(coat, 95) < np.percentile(sky, 5)


def test_weather_stations_do_better_together_than_alone(run, data, monkeypatch):
    weather = load("weather")
    names, places, truth = weather.read(data / "weather")
    fortnight = truth[:, : 14 * 24]  # for half the work
    monkeypatch.setattr(weather, "read", lambda _: (names, places, fortnight))
    monkeypatch.setattr(weather, "K", weather.K * fortnight.size // truth.size)
    printed = run(weather)
    together, alone = map(float, re.findall(r"([\d.]+) °C", printed))
    assert together < alone, printed
    assert printed.startswith("37 stations, 74 links")


def test_each_station_keeps_a_quarter_of_its_readings():
    readings = load("weather").drop_readings(np.ones((5, 744)), seed=1)
    assert np.nansum(readings, axis=1).tolist() == [186] * 5
    assert len(np.unique(np.isnan(readings), axis=0)) == 5


def test_the_changed_loads_are_found_as_the_docs_show(run):
    (shown,) = blocks(page("examples.md", HEADINGS["power_grid"]), "text")
    assert shown in run(load("power_grid"))
    _, simulated, found = np.loadtxt(shown.splitlines(), skiprows=1, unpack=True)
    np.testing.assert_allclose(found, simulated, rtol=0.1)


@pytest.mark.parametrize("name", HEADINGS)
@pytest.mark.parametrize("path", ["absent", "empty", "."])
def test_a_path_without_the_data_is_explained(name, path, tmp_path, monkeypatch, capsys):
    (tmp_path / "empty").touch()
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path / path)])
    with pytest.raises(SystemExit, match="2"):
        load(name).main()
    assert f"error: {tmp_path / path} " in capsys.readouterr().err
