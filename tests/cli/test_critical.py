import json

import pytest


def test_the_paper(run_cli):
    status, out, _ = run_cli("critical", "--sizes", 100, 100, "--q", 1, 2, "--zealots", 40)
    assert status == 0
    for words in ("1.5", "0.1666667 a side (50 zealots", "continuous at", "bistable"):
        assert words in out


def test_no_transition_is_said_plainly(run_cli):
    status, out, _ = run_cli("critical", "--q", 0.5, 1.5)
    assert status == 0
    assert "no transition for z from 0 to 0.5, as q_eff <= 1" in out


def test_another_rule_as_json(run_cli):
    words = ("--q", 3, "--rule", "independence", "--param", "p=0.1", "--json")
    record = json.loads(run_cli("critical", *words)[1])
    # At the centre the gain is (1 - 2 z) 0.9 * 3/4 over 0.9 / 4 + 0.1.
    assert record["z_c"] == pytest.approx((1 - 0.325 / 0.675) / 2, abs=1e-7)
    assert [transition["kind"] for transition in record["transitions"]] == ["continuous"]


def test_zealots_keep_their_ratio(run_cli):
    words = ("--sizes", 100, "--q", 2, "--zealots", 10, 0, "--json")
    record = json.loads(run_cli("critical", *words)[1])
    assert 2 * record["z_c"] == pytest.approx(3 - 2 * 2**0.5, abs=1e-7)


def test_a_parameter_of_the_rule_with_a_plot(run_cli, tmp_path):
    words = ("--q", 6, "--rule", "independence", "--vary", "p", 0, 1)
    _, out, _ = run_cli("critical", *words, "--plot", tmp_path / "loop.png")
    assert "discontinuous at p = 0.1351351, with hysteresis from 0.1351351 to 0.1506163" in out
    assert (tmp_path / "loop.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--sizes", 1, 2), "differ in length"),
        (("--zealots", 5), "needs --sizes"),
        (("--sizes", 9, "--zealots", -1), "--zealots is -1"),
        (("--vary", "x", 0, 1), "no parameter 'x'"),
        (("--plot", "diagram"), "names no format"),
    ],
)
def test_bad_input_gets_one_line(run_cli, words, message):
    status, out, err = run_cli("critical", "--q", 2, *words)
    assert status != 0
    assert not out
    assert message in err
    assert err.count("\n") == 1
