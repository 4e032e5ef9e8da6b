"""The scores of a factory's training, as a sweep keeps them in `runs/`."""

import numpy as np
import pytest

from aht_agents import plot_learning_curves


@pytest.mark.parametrize(
    ("folder", "scores"),
    [
        ("kept-log", [np.nan, -9.065459520052457]),  # infeasible at first
        ("kept-log-stop", [19.344330065359458, 19.091988683178663]),
    ],
)
def test_a_kept_log_is_drawn(copy_of, folder, scores):
    copy_of(6)
    (axes,) = plot_learning_curves(folder, baselines=[]).axes
    steps, drawn = axes.lines[0].get_data()
    assert steps.tolist() == [0, 500] and np.array_equal(drawn, scores, equal_nan=True)
    assert "Ours" in axes.get_legend().get_texts()[0].get_text()
