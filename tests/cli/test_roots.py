"""`backtest data --root`."""


def test_a_root_that_no_column_has_is_named_as_the_cause(cli, tmp_path):
    (tmp_path / "f.csv").write_text("date,CL01,CL02,NG01,NG02\n2010-05-10,70,71,4.1,4.2\n")
    done = cli("data", "f.csv", "--root", "N")
    assert done.status == 2 and "No name has the root 'N'" in " ".join(done.err.split())
