import json
from types import SimpleNamespace

import pytest

import loopforest as lf
from loopforest.cli.main import run
from loopforest.engine.flags import FlagSpelling
from loopforest.engine.options import spelled_by


@pytest.fixture(scope="session")
def shared_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(autouse=True)
def isolated(shared_cache, tmp_path, monkeypatch):
    monkeypatch.setenv("LOOPFOREST_CACHE", str(shared_cache))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LOOPFOREST_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def example():
    def load(name, **parameters):
        return lf.load_model(lf.examples(name)[name]).at(parameters)

    return load


@pytest.fixture
def cli(capsys):
    """Run the command line in this process. An argument "@name" stands for that example's path."""

    def call(*arguments, code=0):
        given = [str(lf.examples()[a[1:]]) if str(a).startswith("@") else str(a) for a in arguments]
        got = run(given)
        out, err = capsys.readouterr()
        assert got == code, err
        return SimpleNamespace(out=out, err=err, json=json.loads(out) if "--json" in given and not code else None)

    return call


@pytest.fixture
def flags():
    """Messages name flags, as they do on the command line, and not Python's arguments."""
    with spelled_by(FlagSpelling()):
        yield
