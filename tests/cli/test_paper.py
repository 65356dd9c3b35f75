from qvoter.cli import paper


def test_only_the_named_figures_are_made_however_they_are_spelled(run_cli, tmp_path):
    status, out, err = run_cli("paper", "--out", tmp_path / "new", "Critical-Z", "critical_z")
    assert (status, err, out.count("Wrote")) == (0, "", 1)
    assert {path.name for path in tmp_path.glob("new/*")} == {"critical_z.png", "critical_z.nc"}


def test_without_a_name_all_ten_figures_and_the_table_are_made(run_cli, tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "write_figure", lambda name, out, quick: (name, quick))
    monkeypatch.setattr(paper, "write_table", lambda out: ("table", [("a", "b"), ("long", "c")]))
    lines = run_cli("paper", "--quick", "--out", tmp_path)[1].splitlines()
    assert len({line for line in lines if line.endswith("and True")}) == 10
    assert lines[-2:] == ["  a     b", "  long  c"]


def test_an_unknown_name_is_refused_before_any_work(run_cli, tmp_path):
    status, _, err = run_cli("paper", "--out", tmp_path, "critical_z", "figure3")
    assert status == 1
    assert "no figure 'figure3'; choose from steady_state," in err
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_made_is_one_line(run_cli, tmp_path):
    (tmp_path / "file").touch()
    status, _, err = run_cli("paper", "--out", tmp_path / "file" / "below", "critical_z")
    assert (status, err.count("\n")) == (1, 1)
    assert "cannot write" in err
