import matplotlib.pyplot as plt

from support.folds import fit, table


def test_the_plot_shows_the_held_out_score_over_k():
    result = fit(*table(columns=6), k="cv", folds=3)
    figure = result.plot().figure
    path, chosen = figure.axes[1].lines
    points = [[point.k, point.explained] for point in result.validation.path]
    assert path.get_xydata().tolist() == points
    assert chosen.get_xydata().tolist() == [[result.k, result.validation.explained]]
    plt.close(figure)
