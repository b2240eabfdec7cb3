"""A large model file that is damaged is refused, with the line where one is at fault."""

import gzip
from pathlib import Path

import pytest

import loopforest as lf
from loopforest.importers.networks import edge_tables
from loopforest.storage.models import model_files

GENOTYPES = [f"{number:04b}" for number in range(12)]


def sequences():
    rows = [(drug, name, 1 + k / 8 + shift) for drug in "AB" for k, name in enumerate(GENOTYPES) for shift in (0, 0.5)]
    return lf.read_landscape([("drug", "genotype", "growth"), *rows], 1e-6, condition_column="drug")


def changes():
    return lf.read_landscape({"genotype": ["WT", "D87N", "S83L", "S83L+D87N"], "growth": [1, 0.5, 0.25, 1.5]}, 1e-6)


def listed():
    edges = [("a", "b", "mu"), ("b", "c", 0.125), ("c", "a", "mu / 3")]
    return lf.Model({"a": 1, "b": 0.5, "c": "2 * mu"}, edges, {"mu": 1e-8}, {"fast": {"mu": 0.0125}})


def saved_lines(model, monkeypatch, table_entries=0):
    monkeypatch.setattr(model_files, "_MAX_LISTED_TRAITS", 0)
    monkeypatch.setattr(model_files, "_MAX_LISTED_MUTATIONS", 0)
    monkeypatch.setattr(model_files, "_MAX_TABLE_ENTRIES", table_entries)
    return model_files.model_text(model).splitlines(keepends=True)


def load(lines):
    Path("m.toml").write_text("".join(lines))
    return lf.load_model("m.toml")


def rows_in_blocks(lines):
    inside = False
    for row, line in enumerate(lines):
        if "'''" in line:
            inside = not inside
        elif inside:
            yield row


@pytest.mark.parametrize("table_entries", [0, 100])
@pytest.mark.parametrize("make", [changes, listed])
def test_a_cut_anywhere_is_noticed(make, table_entries, monkeypatch):
    lines = saved_lines(make(), monkeypatch, table_entries)
    text = "".join(lines).rstrip()
    assert load(text) == make()
    for size in range(len(lines[0] + lines[1]), len(text)):
        with pytest.raises(lf.ModelError, match=rf"line {len(text[:size].splitlines())}: .*cut off"):
            load(text[:size])


@pytest.mark.parametrize("make", [sequences, changes, listed])
def test_each_line_of_a_block_is_missed_or_named(make, monkeypatch):
    lines = saved_lines(make(), monkeypatch)
    for row in rows_in_blocks(lines):
        above, line, below = lines[:row], lines[row], lines[row + 1 :]
        with pytest.raises(lf.ModelError, match=rf"line {row + 2}: .*twice, here and on line {row + 1};"):
            load([*above, line, line, *below])
        with pytest.raises(lf.ModelError, match=rf"line {row + 1}: "):
            load([*above, line.replace("\t", " ") if "\t" in line else "x\n", *below])
        if "\t" in line and make is not changes:
            with pytest.raises(lf.ModelError, match=rf"line {row + 1}: "):
                load([*above, line.rstrip("\n") + "..5\n", *below])
        with pytest.raises(lf.ModelError) as refusal:
            load(above + below)
        assert "not a model file" not in str(refusal.value)


def test_a_blank_line_is_named_in_a_file_of_real_size():
    model = lf.read_landscape({"genotype": [f"{k:013b}" for k in range(5000)], "growth": [0.5] * 5000}, 1e-6)
    lines = model_files.model_text(model).splitlines(keepends=True)
    assert load(lines) == model
    for kept in (lines, lines[2:-1]):
        with pytest.raises(lf.ModelError, match="line 3001: the block of traits has a blank line"):
            load([*kept[:3000], "\n", *kept[3000:]])
        with pytest.raises(lf.ModelError, match=r"line 3000: the file stops inside the block .* cut off"):
            load(kept[:3000])


@pytest.mark.parametrize(
    ("make", "right", "wrong"),
    [(sequences, "\n1011\t", "\n1111\t"), (changes, "\nD87N\t", "\nD87M\t"), (listed, "\n1\t2\t", "\n1\t0\t")],
)
def test_a_mistyped_genotype_is_refused_until_the_contents_are_deleted(make, right, wrong, monkeypatch):
    text = "".join(saved_lines(make(), monkeypatch))
    lines = text.replace(right, wrong, 1).splitlines(keepends=True)
    with pytest.raises(lf.ModelError, match=r"mistyped.*on purpose, delete its line `contents"):
        load(lines)
    assert load(line for line in lines if not line.startswith("contents")) != make()


def test_values_may_be_edited(monkeypatch):
    text = "".join(saved_lines(listed(), monkeypatch))
    assert load(text.replace("b\t0.5", "b\t0.75")).growth_rates()[1] == 0.75


def test_a_small_file_states_no_contents():
    assert "contents" not in model_files.model_text(listed())


def test_a_packed_edge_list_has_the_limit_of_a_plain_one(monkeypatch):
    data = b"from,to,rate\na,b,0.5\nb,a,0.25\n"
    Path("e.csv").write_bytes(data)
    Path("e.csv.gz").write_bytes(gzip.compress(data))
    monkeypatch.setattr("loopforest.storage.text.MAX_FILE_BYTES", 10)
    for name in ("e.csv", "e.csv.gz"):
        monkeypatch.setattr(edge_tables, "_MAX_BYTES", len(data))
        assert lf.read_edges(name).mutation_rates().tolist() == [0.5, 0.25]
        monkeypatch.setattr(edge_tables, "_MAX_BYTES", len(data) - 1)
        with pytest.raises(lf.ModelError, match="larger than"):
            lf.read_edges(name)
