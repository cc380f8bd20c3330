import matplotlib.pyplot as plt
import numpy as np

from support.folds import fit, table


def test_the_plot_shows_the_held_out_score_over_k():
    result = fit(*table(columns=6), k="cv", folds=3)
    figure = result.plot().figure
    path, chosen = figure.axes[1].lines
    points = [[point.k, point.explained] for point in result.validation.path]
    assert path.get_xydata().tolist() == points
    assert chosen.get_xydata().tolist() == [[result.k, result.validation.explained]]
    plt.close(figure)


def test_each_of_several_targets_has_its_path():
    A, b = table(columns=3)
    figure = fit(A, np.c_[b, A[:, 1]], k="cv", folds=2, agents=1).plot().figure
    *paths, chosen = figure.axes[1].lines
    assert (len(paths), chosen.get_xdata().tolist()) == (2, [3, 1])
    plt.close(figure)
