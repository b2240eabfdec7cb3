"""Rows chosen by a condition in SQL, and the account of those left out."""

import pytest
from sample_tables import saved

import loopforest as lf
from loopforest.engine.errors import ModelError
from loopforest.importers.tables.reading import TableOptions, read_table

PLATE = """\
# plate 7
genotype;read count;fitness;dose;stop;note
0101;9;0,50;1;;
0111;10;1,0e-1;2;TRUE;it's odd
1101;100;12%;blank;;
1111;NA;2,250;10;;
"""


@pytest.fixture
def plate(tmp_path):
    path = tmp_path / "plate.csv"
    path.write_text(PLATE)
    return path


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ('"read count" > 9', ["0111", "1101"]),
        ('"read count" IS NULL', ["1111"]),
        ("FITNESS < 0.2 -- the slow ones", ["0111", "1101"]),
        ("genotype LIKE '0%'", ["0101", "0111"]),
        ("dose >= 2", ["0111", "1111"]),
        ("dose <> 'blank'", ["0101", "0111", "1111"]),
        ("NOT stop", ["0101", "1101", "1111"]),
        ("note <> 'it''s odd'", ["0101", "1101", "1111"]),
    ],
)
def test_kept_rows_stay_as_typed_and_all_are_counted(plate, where, kept):
    table = read_table(plate, TableOptions(where=where)).with_header()
    rows = [line.split(";") for line in PLATE.splitlines()]
    assert [table.row(k) for k in range(table.height)] == [row for row in rows if row[0] in kept]
    assert (table.rows_in_file, table.rows_used) == (6, len(kept))
    assert table.skipped_rows == {
        "of titles, comments or totals": 1,
        "in the header": 1,
        "left out by where": 4 - len(kept),
    }


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("fitnes > 0", "unknown column 'fitnes'; did you mean 'fitness'"),
        ('note <> "odd"', "single quotes"),
        ("fitness >", "syntax error"),
        ("fitness > 5", "keeps none of the 4 rows"),
        ("fitness = 'high'", "high"),
        (" ", "is no condition"),
        ("true); SELECT (1", "more than one statement"),
    ],
)
def test_a_bad_condition_gets_one_message(plate, where, message):
    with pytest.raises(ModelError, match=message) as refusal:
        read_table(plate, TableOptions(where=where))
    assert "\n" not in str(refusal.value)


def test_a_condition_reads_no_file(plate):
    with pytest.raises(ModelError, match="disabled"):
        read_table(plate, TableOptions(where=f"EXISTS (FROM read_text('{plate}'))"))


def test_a_suggested_condition_includes_the_users_own():
    source = saved("genotype,w\n00,1\n01,2\nblank,0\nmedium,0\n10,3\n11,4\n")
    with pytest.raises(ModelError) as refusal:
        lf.read_landscape(source, 1, where="genotype <> 'blank' OR w > 9")
    assert "(genotype <> 'blank' OR w > 9) AND genotype NOT IN ('medium')" in str(refusal.value)
