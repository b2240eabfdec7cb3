import duckdb
import pytest

from loopforest.storage import connection


def test_the_limits_of_a_job_are_kept(monkeypatch):
    real = duckdb.connect
    monkeypatch.setattr(duckdb, "connect", lambda config: real(config=config | {"threads": 64, "memory_limit": "1GiB"}))
    with connection.connect() as database:
        assert database.sql("SELECT current_setting('memory_limit')").fetchall() == [("1.0 GiB",)]


@pytest.mark.parametrize("name", ["what?.duckdb", "why?/c.duckdb"])
def test_a_question_mark_in_a_path(cli, name):
    cli("build", "@therapy", "-o", name)
    assert cli("verify", name, "--json").json["ok"]
