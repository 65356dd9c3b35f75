import json

import pytest
from matplotlib.image import imread

PAPER = ("--sizes", 100, 100, "--q", 1, 2, "--zealots", 40)


def test_the_summary_and_its_picture(run_cli, tmp_path):
    status, out, _ = run_cli("report", *PAPER, "--out", tmp_path / "new")
    assert status == 0
    for expected in ("bistable", "0.166667", "0.0604504", "LGA lower", "315.099"):
        assert expected in out
    assert imread(tmp_path / "new" / "ness.png").std() > 0.1


def test_json(run_cli, tmp_path):
    record = json.loads(run_cli("report", *PAPER, "--json", "--out", tmp_path)[1])
    assert record["exact"]["entropy_production"] == pytest.approx(0.060450390082593404)
    assert record["switching"][0]["log10_mean_time"] == pytest.approx(2.4984464465786327)
    assert record["wells"][0]["lga"]["mean"] == pytest.approx([5 / 42, 1 / 14])
    assert record["theory"]["z_c"] == pytest.approx(1 / 6)


def test_too_large_gives_the_theory_and_the_reason(run_cli, tmp_path):
    huge = ("report", "--sizes", "1e9", "1e9", "--q", 1, 2, "--zealots", "4e8")
    status, out, _ = run_cli(*huge)
    assert status == 0
    assert "LGA upper" in out
    assert "GB" in out
    status, _, err = run_cli(*huge, "--out", tmp_path)
    assert status == 1
    assert "no picture" in err


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--sizes 10 10 --q 1 2", "(10, 10)"),
        ("--sizes 10 --q 1", "continuum"),
        ("--sizes 10 0 --q 1 2 --zealots 2", "no transition"),
        ("--sizes 0 --q 1 --zealots 2", "1 states"),
        ("--sizes 9 9 --q 2 2 --zealots 3 0", "holds"),
        ("--sizes 2 2 2 2 2 --q 1 2 3 4 5 --zealots 4", "..."),
        ("--sizes 40 --q 3 --rule independence --param p=0.2", "Independence"),
    ],
)
def test_unusual_models(run_cli, words, expected):
    status, out, err = run_cli("report", *words.split())
    assert (status, err) == (0, "")
    assert expected in " ".join(out.split())


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--sizes -5 3 --q 1 2", "-5"),
        ("--sizes 2.5 --q 1", "2.5"),
        ("--sizes 5 5 --q 1", "differ in length"),
        ("--sizes 5 --q nan", "nan"),
        ("--sizes 1 --q 1", "N is 1"),
        ("--sizes 5 --q 1 --zealots 1 2 3", "3 values"),
        ("--q 1", "--sizes"),
    ],
)
def test_bad_input_is_one_line(run_cli, words, expected):
    status, out, err = run_cli("report", *words.split())
    assert status != 0
    assert (out, err.count("\n")) == ("", 1)
    assert expected in err
