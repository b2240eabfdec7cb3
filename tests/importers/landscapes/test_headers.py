"""Headers that span replicates, first rows that are data, and cells as papers print them."""

import json
import warnings

import pytest

import loopforest as lf
from loopforest.engine.errors import ModelError
from loopforest.importers.landscapes.blocks import data_rows
from loopforest.importers.tables.numbers import is_number
from loopforest.importers.tables.reading import TableOptions, read_table, read_tables

REPLICATES = "WT,0.99,1.01,0.19,0.21\nH5Y,0.89,0.91,0.49,0.51\nS9L,0.79,0.81,0.39,0.41\nH5Y/S9L,0.59,0.61,0.69,0.71\n"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        path = tmp_path / "table.txt"
        path.write_text(text, encoding="utf-8")
        return path

    return save


def landscape(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return lf.read_landscape(path, 0.01, **options)


@pytest.mark.parametrize(
    "header", [",LB,,Rif,\n", "strain,LB,,Rif,\n,1,2,1,2\n", "strain,LB,LB,Rif,Rif\nstrain,1,2,1,2\n"]
)
def test_a_head_over_nearly_equal_columns_spans_replicates(saved, header):
    model = landscape(saved(header + REPLICATES))
    assert list(model.condition_names) == ["LB", "Rif"]
    assert sorted(model.growth_rates()) == pytest.approx([0.6, 0.8, 0.9, 1])


@pytest.mark.parametrize("corner", ["strain", "Sample", "ID"])
@pytest.mark.parametrize("second_row", ["replicate,1,2,1,2\n", ",r1,r2,r1,r2\n"])
def test_a_corner_that_heads_the_labels_does_not_make_conditions_replicates(saved, corner, second_row):
    model = landscape(saved(f"{corner},LB,,Rif,\n{second_row}{REPLICATES}"))
    assert list(model.condition_names) == ["LB", "Rif"]
    assert sorted(model.growth_rates()) == pytest.approx([0.6, 0.8, 0.9, 1])


def test_a_head_spans_the_replicates_of_a_flat_landscape(saved):
    model = landscape(saved("strain,LB,\nWT,0.97,1.03\nH5Y,1.04,0.98\nS9L,0.96,1.02\nH5Y/S9L,1.05,0.99\n"))
    assert sorted(model.growth_rates()) == pytest.approx([0.99, 1, 1.01, 1.02])


def test_limits_under_the_head_of_their_mean_are_not_averaged(saved):
    rows = "WT,1,1.06,0.99\nH5Y,0.8,0.86,0.79\nS9L,0.6,0.66,0.59\nH5Y/S9L,0.4,0.46,0.39\n"
    assert sorted(landscape(saved("strain,LB,,\n" + rows)).growth_rates()) == pytest.approx([0.4, 0.6, 0.8, 1])


@pytest.mark.parametrize("header", ["", "strain,LB,,Rif,\n", "strain,LB,,Rif,\ndose,0,8,0,8\n"])
@pytest.mark.parametrize("label", ["", "blank", "water"])
def test_a_first_row_of_measurements_is_no_header_whatever_its_label(saved, header, label):
    rows = "00,0.99,1.01,0.19,0.21\n01,0.89,0.91,0.49,0.51\n10,0.79,0.81,0.39,0.41\n"
    with pytest.raises(ModelError, match=f"line {len(header.splitlines()) + 1}, column"):
        landscape(saved(f"{header}{label},0.93,0.94,0.31,0.33\n{rows}"))


@pytest.mark.parametrize("corner", ["", "Stamm"])
@pytest.mark.parametrize("doses", ["0,0.125,0.25,0.5", "0.06,0.12,0.25,0.5", "0.0,0.5,1.0,1.5"])
def test_doses_of_the_size_of_growth_rates_are_a_header(saved, corner, doses):
    assert list(landscape(saved(f"{corner},{doses}\n{REPLICATES}")).condition_names) == doses.split(",")


@pytest.mark.parametrize(
    "header", [",0.12,0.24,0.48", ",0.48,0.24,0.12", "strain,0.48,0.33,0.12", "CIP ug/ml,0.48,0.33,0.12"]
)
def test_doses_that_are_not_round_are_a_header(saved, header):
    rows = "WT,0.30,0.12,0.05\nS83L,0.67,0.61,0.22\nD87N,0.55,0.41,0.13\nS83L+D87N,0.92,0.88,0.61\n"
    assert list(landscape(saved(f"{header}\n{rows}")).condition_names) == header.split(",")[1:]


def test_a_row_of_doses_does_not_rename_the_labels(saved):
    model = landscape(saved("strain,LB,,Rif,\ndose,0,8,0,8\n" + REPLICATES))
    assert list(model.condition_names) == ["LB 0", "LB 8", "Rif 0", "Rif 8"]


def test_numbers_over_unlike_columns_stay_conditions(saved):
    assert len(landscape(saved("strain,AMP,,,\n,1,2,3,4\n" + REPLICATES)).condition_names) == 4


def test_a_distant_genotype_under_repeated_heads_is_data(saved):
    rows = "WYW,120,0.97,118,0.95\nADG,132,0.7,151,0.5\nADH,68,0.6,74,0.2\nAEG,64,0.7,104,0.1\nAEH,161,0.3,111,0.1\n"
    assert "WYW" in landscape(saved("variant,reads,fitness A,reads,fitness B\n" + rows)).traits


@pytest.mark.parametrize("count", [4, "4"])
def test_gpmap_has_settings_beside_its_columns(saved, count):
    columns = {"genotypes": ["00", "01", "11"], "phenotypes": [1, 1.2, 0.9], "stdeviations": [0.1, 0.1, 0.1]}
    model = landscape(saved(json.dumps({"columns": ["a", "b"], **columns, "n_replicates": count})))
    assert [(error.se, error.n) for error in model.errors.values()] == [(0.05, 4)] * 3


def test_each_space_separates_only_where_runs_of_them_do_not(saved):
    options = TableOptions(delimiter=" ")
    assert read_table(saved('seq WT w\nAK TRUE 0.1\n"A R"  0.3\n'), options).row(2) == ["A R", "", "0.3"]
    assert read_table(saved("seq  w\nAK  0.1\nAR  0.3\n"), options).row(2) == ["AR", "0.3"]


@pytest.mark.parametrize(
    "cell", ["2.5 × 10^-6", "2.5x10⁻⁶", "2.5*10**-6", "2.5 · 10^(−6)", "2.5 × 10-6", '"2,5×10^-6"']
)
def test_powers_of_ten_are_read(saved, cell):
    table = read_table(saved(f"from,to,rate\nS,R,{cell}\nR,S,10^-7\n")).with_header()
    assert table.numbers([2]).to_pylist() == ["2.5e-6", "1e-7"]


@pytest.mark.parametrize("cell", ["10-6", "2 × 106", "2 × 20^-6", "2e3 × 10^2", "× 10^2", "5²"])
def test_ranges_and_products_are_no_numbers(cell):
    assert not is_number(cell)


@pytest.mark.parametrize("cell", ["30 min", "30min", "0.5/h", "0.5 h-1"])
def test_a_unit_in_a_cell_is_named(saved, cell):
    with pytest.raises(ModelError, match=f"line 2, column rate: '{cell}' is not a number, as it has a unit"):
        read_table(saved(f"from,to,rate\nS,R,{cell}\n")).with_header().numbers([2])


def test_a_unit_is_named_wherever_it_would_hide_the_table(saved):
    with pytest.raises(ModelError, match="line 2, column doubling: '30 min'"):
        landscape(saved("strain,doubling\nWT,30 min\nH5Y,40 min\nS9L,35 min\n"))
    with pytest.raises(ModelError, match="line 2, column Rate: '30 min'"):
        lf.read_edges(saved("From state,To state,Rate\nS,R,30 min\nR,S,0.1\nR,T,0.2\n"))


def test_a_condition_spares_the_header_and_the_titles_of_blocks(saved):
    path = saved("strain,fitness\n,(1/h)\nAMP,\nWT,1\nH5Y,0.5\nblank,0\nCTX,\nWT,0.7\nH5Y,0.9\nblank,0\n")
    [table] = read_tables(path, TableOptions(where="strain NOT IN ('', 'blank', 'AMP')"), lambda t: data_rows(t, None))
    assert table.cells(0) == ["strain", "", "AMP", "WT", "H5Y", "CTX", "WT", "H5Y"]
