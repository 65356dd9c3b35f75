import numpy as np
import pytest
from matplotlib.figure import Figure

import qvoter as qv


def test_both_paths_lie_over_the_probability_in_the_chosen_plane():
    switching = qv.Switching(qv.Model(qv.Groups((14, 12, 10), (1, 2, 4)), qv.Zealots(4, 3)))
    ax = Figure().subplots()
    assert qv.plot.switching_path(switching, ax=ax, i=2, j=0) is ax
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert np.array_equal(lines["most likely switch"], switching.path[:, [2, 0]])
    assert np.array_equal(lines["relaxation"], switching.relaxation_path[:, [2, 0]])
    assert ax.images or ax.collections
    assert "q = 4" in ax.get_xlabel()


def test_without_the_background_any_size_will_do():
    switching = qv.Switching(qv.two_q_vz((10**9, 10**9), (1, 2), 10**8))
    ax = qv.plot.switching_path(switching, Figure().subplots(), background=False)
    assert "q = 2" in ax.get_ylabel()
    assert ax.get_xlim()[1] > 0.4


def test_one_group_has_no_plane():
    with pytest.raises(qv.InputError, match="two groups"):
        qv.plot.switching_path(qv.Switching(qv.q_vmz(60, 2, 10)))
