import openpyxl
import pytest

import loopforest as lf

MATRIX = [[None, "a", "b"], ["a", 0, 0.1], ["b", 0.2, 0]]


def book(**sheets):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for name, rows in sheets.items():
        sheet = made.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return made


def saved(made):
    made.save("t.xlsx")
    return "t.xlsx"


def test_merged_heads_join_into_conditions():
    rows = [
        ["Table 1"],
        [None, "AMP", None, "CTX"],
        ["genotype", *["mean", "sd"] * 2],
        ["0", 1.5, 0.1, 3.5, 0.1],
        ["1", 2, 0.1, 4, 0.2],
    ]
    made = book(s=rows)
    for cells in ("A1:E1", "B2:C2", "D2:E2"):
        made["s"].merge_cells(cells)
    model = lf.read_landscape(saved(made), 1)
    assert model.conditions == {"AMP": {"growth_0": 1.5, "growth_1": 2}, "CTX": {"growth_0": 3.5, "growth_1": 4}}


def test_a_sheet_a_condition(cli):
    across = [["00", "01", "00C"], [1, 2, 9], [2, 4, 9]]
    saved(book(Key=[], LB=across, AMP=[["01", "00", "00C"], [0.5, 0.25, 9]]))
    command = [
        "import",
        "landscape",
        "t.xlsx",
        "--mutation-rate",
        "1",
        "--ignore-column",
        "*C",
        "-o",
        "m.toml",
        "--force",
    ]
    assert "--all-sheets" in cli(*command, code=2).err
    assert "skipped the sheet 'Key'" in cli(*command, "--all-sheets").err
    expected = {"LB": {"growth_00": 1.5, "growth_01": 3}, "AMP": {"growth_00": 0.25, "growth_01": 0.5}}
    assert lf.load_model("m.toml").conditions == expected
    assert cli(*command, "--sheet", "amp", "--sheet", "2", "--json").json["conditions"] == ["AMP", "LB"]


def test_a_number_is_a_number_whatever_the_decimal_mark():
    source = saved(book(s=[["genotype", "w"], ["0", 1.234], ["1", "1,234"]]))
    assert lf.read_landscape(source, 1, decimal=",").growth_rates().tolist() == [1.234, 1.234]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#DIV/0!", "'#DIV/0!' is a spreadsheet's error"),
        ("=1/5", "the formula has no stored value"),
        ("#N/A", "a number is missing"),
    ],
)
@pytest.mark.parametrize("address", ["B3", "C3"])
def test_an_error_cell_is_never_zero(cell, message, address):
    made = book(s=MATRIX)
    made["s"][address] = cell
    with pytest.raises(lf.ModelError, match=f"sheet 's', cell {address}: {message}"):
        lf.read_matrix(saved(made), source="rows")


def test_what_is_hidden_gets_a_notice():
    made = book(shown=MATRIX, old=MATRIX)
    made["old"].sheet_state, made["shown"].row_dimensions[3].hidden = "hidden", True
    with pytest.warns(lf.Notice) as notices:
        assert len(lf.read_matrix(saved(made), source="rows").mutations) == 2
    said = " ".join(str(notice.message) for notice in notices)
    assert "hidden sheet 'old' (not read" in said and "hidden row 3" in said
