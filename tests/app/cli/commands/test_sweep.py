import sys


def test_a_sweep_fits_the_terminal(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    shown = cli("sweep", "@tem-4-loci", "--vary", "mu=-1,1e-8,0.1").out
    assert max(map(len, shown.splitlines())) <= 80
    assert "commonest" in shown and "distribution_1111" in shown and "invalid" in shown
