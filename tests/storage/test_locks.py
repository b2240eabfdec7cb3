import errno
import os
from pathlib import Path

import duckdb
import pytest

from loopforest.storage import locks
from loopforest.storage.catalogs import catalog
from loopforest.storage.staging import scratch_folder, write_text

POSIX = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")


def test_a_draft_of_another_machine_is_left_alone(monkeypatch):
    """Its lock looks free here."""
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(locks.socket, "gethostname", lambda: "another node")
        draft = Path(f".out.partial-{locks.this_machine()}-x", "content")
    draft.mkdir(parents=True)
    write_text("out", "text")
    assert draft.exists()
    for path in (draft, draft.parent):
        os.utime(path, (0, 0))
    write_text("out", "text", force=True)
    assert not draft.exists()


@POSIX
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks(cli, monkeypatch, own_cache, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    with scratch_folder(Path("therapy.toml")) as live:
        cli("examples", "therapy")
        assert live.exists()
    cli("build", "therapy.toml", "--format", "parquet", "-o", "shards")
    assert cli("solve", "therapy.toml", "--json").json["method"] == "catalog"


@pytest.mark.parametrize(
    ("said", "advice"),
    [
        ('Could not set lock on file "c": No locks available', "without locks"),
        ('Could not set lock on file "c": Function not implemented', "without locks"),
        (
            'Cannot open file "c": The process cannot access the file because it is being used by another process.',
            "another program",
        ),
    ],
)
def test_what_duckdb_says_of_locks(cli, monkeypatch, said, advice):
    def refuse(*arguments):
        raise duckdb.IOException(f"IO Error: {said}")

    cli("build", "@therapy", "-o", "c")
    monkeypatch.setattr(catalog, "attach", refuse)
    assert advice in cli("info", "c", code=2).err
