"""Ways of writing genotypes. Each table is checked against the neighbours that it means."""

import itertools
import shlex
import warnings

import pytest

import loopforest as lf
from loopforest.engine.models import edges
from loopforest.importers.landscapes import genotype_columns

SQUARE = {(0, 1), (0, 2), (1, 3), (2, 3)}


def read(tmp_path, header, rows, **options):
    """The model and its notices. Row k gets the growth rate 1.5 + k, which identifies it."""
    path = tmp_path / "t.csv"
    path.write_text("\n".join([header, *(f"{row},{1.5 + k}" for k, row in enumerate(rows))]), encoding="utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return lf.read_landscape(path, 0.05, **options), " ".join(str(warning.message) for warning in caught)


def joined_rows(model):
    row_of = dict(zip(model.traits, (model.growth_rates() - 1.5).tolist(), strict=True))
    return {tuple(sorted((row_of[edge.source], row_of[edge.target]))) for edge in model.mutations}


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("hgvs_nt,score", ["c.[4=;5=]", "c.[4=;5A>C]", "c.[4G>T;5=]", "c.[4G>T;5A>C]"]),
        ("Genotyp,fitness", ["Wildtyp", "gyrA", "parC", "gyrA parC"]),
        ("mutation,fitness", ["type sauvage", "S83L", "D87N", "S83L D87N"]),
        ("strain,growth", ["MG1655 (WT)", "ΔacrA", "ΔacrB", "ΔacrAB"]),
        ("strain,growth", ["wild-type strain", "Δ acrB", "Δ tolC", "Δ acrB Δ tolC"]),
        ("strain,growth", ["W.T.", "ΔacrAB", "ΔtolC", "ΔacrAB ΔtolC"]),
        ("strain,growth", ["N2 (wild type)", "daf-2(e1370)", "daf-16(mu86)", "daf-16(mu86);daf-2(e1370)"]),
        ("s39,s40,fitness", ["A,C", "A,-", "G,C", "G,-"]),
        ("s1,s2,fitness", ["0,0", "0,1", "1,0", "1,1"]),
        ("strain,growth", ["MG1655", "MG1655 ΔacrB", "MG1655 ΔtolC", "MG1655 ΔacrB ΔtolC"]),
        ("strain,growth", ["WT", "BW25113 ΔacrB", "BW25113 ΔtolC", "BW25113 ΔacrB ΔtolC"]),
        ("strain,growth", ["Newman WT", "Newman agr", "Newman sae", "Newman agr sae"]),
        ("strain,growth", ["TEM-1", "TEM-1 E104K", "TEM-1 G238S", "TEM-1 E104K G238S"]),
    ],
)
def test_two_loci_make_a_square_without_a_notice(tmp_path, header, rows):
    model, notices = read(tmp_path, header, rows)
    assert (joined_rows(model), notices) == (SQUARE, "")


def test_a_mutation_that_all_mutants_share_is_no_background(tmp_path):
    model, _ = read(tmp_path, "genotype,growth", ["WT", "ADE2", "ADE2 URA3", "ADE2 LEU2"])
    assert joined_rows(model) == {(0, 1), (1, 2), (1, 3)}


def test_a_heterozygote_is_one_genotype_in_either_order(tmp_path):
    model, notices = read(tmp_path, "genotype,fitness", ["AA", "Aa", "aA", "aa"])
    assert model.traits == ("AA", "Aa", "aa")
    assert joined_rows(model) == {(0, 1.5), (1.5, 3)}
    assert "took 'aA'" in notices


@pytest.mark.parametrize(("header", "separator"), [("genotype,fitness", ""), ("locus1,locus2,fitness", ",")])
def test_diploids_change_one_allele_at_a_time(tmp_path, header, separator):
    rows = list(map(separator.join, itertools.product(["AA", "Aa", "aa"], ["BB", "bB", "bb"])))
    model, notices = read(tmp_path, header, rows)
    grid = {(k, k + 3) for k in range(6)} | {(k, k + 1) for k in range(9) if k % 3 < 2}
    assert (joined_rows(model), notices) == (grid, "")


@pytest.mark.parametrize("header", ["position,wt_aa,mut_aa,fitness", "Stelle,von,nach,fitness"])
@pytest.mark.parametrize("columns", [None, [1, 2, 3]])
def test_a_position_and_two_residues_are_a_substitution(tmp_path, header, columns):
    rows = ["2,A,A", *(f"{site},{new}" for site in ("2,A", "3,K", "7,A") for new in "GV*")]
    model, _ = read(tmp_path, header, rows, genotype_column=columns)
    within_sites = {pair for first in (1, 4, 7) for pair in itertools.combinations(range(first, first + 3), 2)}
    assert joined_rows(model) == within_sites | {(0, k) for k in range(1, 10)}
    assert model.traits[:2] == ("WT", "A2*")


def test_a_column_of_substitutions_outranks_their_parts(tmp_path):
    names = ("A2A", "A2G", "A2V", "K3G", "K3V")
    model, notices = read(tmp_path, "mutant,position,wt,mut,score", [",".join([n, n[1], n[0], n[2]]) for n in names])
    assert (model.traits, notices) == (names, "")


def test_a_column_for_a_gene_lists_its_mutations(tmp_path):
    rows = ["-,-,-", "S83L,-,-", "S83L D87N,-,-", "S83L,S83L,-", "S83L D87N,-,Δ"]
    model, _ = read(tmp_path, "gyrA,parC,marR,growth", rows, genotype_column=["gyrA", "parC", "marR"])
    assert joined_rows(model) == {(0, 1), (1, 2), (1, 3), (2, 4)}


def test_doses_above_a_scan_are_no_genotypes(tmp_path):
    rows = [f"{name},0.{k}1,0.{k}7,0.3{k}" for k, name in enumerate(["M3A", "M3D", "K7A", "K7D"])]
    with pytest.raises(lf.ModelError, match="the wild type"):
        read(tmp_path, "mutant,0,25,25_1,25_2", rows)


@pytest.mark.parametrize("name", ["A2A", "Ala2Ala", "p.Ala2=", "p.="])
def test_wt_names_the_synonymous_variant(name):
    model = lf.Model({"A2G": 1.2, name: 1}, [(name, "A2G", 0.1), ("A2G", name, 0.1)])
    assert model.trait_number("WT", "start") == 1
    assert lf.simulate(model, start="WT", times=[1]).to_dict() == lf.simulate(model, start=name, times=[1]).to_dict()
    for filter_with in (lambda trait: {"connected": [trait]}, lambda trait: {"with_edges": [(trait, "A2G")]}):
        by_alias, by_name = (lf.solve(model, filter=lf.Filter(**filter_with(trait))) for trait in ("WT", name))
        assert by_alias.mean_fitness == by_name.mean_fitness


def test_wt_does_not_choose_among_synonymous_variants():
    with pytest.raises(lf.ModelError, match="WT"):
        lf.Model({"A2A": 1, "K3K": 1}).trait_number("WT", "start")


@pytest.mark.parametrize("head", ["strain", "line", "binary", "my lines"])
@pytest.mark.parametrize("labels", [["00", "01", "10", "11"], ["WT", "S83L", "D87N", "S83L+D87N"]])
def test_the_advice_for_blank_wells_works(tmp_path, cli, head, labels):
    cells = [labels[0], "blank", labels[1], "water", *labels[2:], "blank", labels[0]]
    rows = [f"A{k},{cell},0.{k}5" for k, cell in enumerate(cells, start=1)]
    path = tmp_path / "t.csv"
    path.write_text("\n".join([f"well,{head},growth", *rows]), encoding="utf-8")
    command = ["import", "landscape", str(path), "--mutation-rate", "0.05", "-o", str(tmp_path / "m.toml")]
    advice = cli(*command, code=2).err.partition("leave it out with ")[2].strip().removesuffix(".")
    cli(*command, *shlex.split(advice))
    assert sorted(lf.load_model(tmp_path / "m.toml").traits) == sorted(labels)


def test_far_too_many_genotypes_are_refused_before_their_labels_are_read(tmp_path, monkeypatch):
    labels = [f"{k:04b}" for k in range(16)]
    monkeypatch.setattr(genotype_columns, "_MAX_LABELS", 12)
    monkeypatch.setattr(edges, "MAX_MODEL_TRAITS", 8)
    assert len(read(tmp_path, "genotype,fitness", labels, between=("0000", "0011"))[0].traits) == 4
    unmeasured = {str(1.5 + k): "NA" for k in range(8, 16)}
    assert len(read(tmp_path, "genotype,fitness", labels, replace=unmeasured)[0].traits) == 8
    monkeypatch.delattr(genotype_columns, "labels_of")
    with pytest.raises(lf.ModelError, match="has 16 traits"):
        read(tmp_path, "genotype,fitness", labels)


def test_far_too_many_rows_of_loci_are_refused_unless_they_repeat_genotypes(tmp_path, monkeypatch):
    rows = [",".join(f"{k:04b}") for k in range(16)]
    monkeypatch.setattr(genotype_columns, "_MAX_LABELS", 12)
    monkeypatch.setattr(edges, "MAX_MODEL_TRAITS", 8)
    assert len(read(tmp_path, "a,b,c,d,fitness", rows, replicate_column="d")[0].traits) == 8
    monkeypatch.delattr(genotype_columns, "read_labels")
    with pytest.raises(lf.ModelError, match="has 16 traits"):
        read(tmp_path, "a,b,c,d,fitness", rows)


def test_a_word_among_the_letters_of_a_locus_is_refused_by_its_line(tmp_path):
    with pytest.raises(lf.ModelError, match="line 6, column a: 'failed' is no allele"):
        read(tmp_path, "a,b,fitness", ["A,C", "A,T", "G,C", "G,T", "failed,T"])


def test_a_wild_type_under_its_own_name_is_a_question_with_the_right_answer(tmp_path):
    rows = ["Col-0", "phyA", "phyB", "phyA phyB"]
    with pytest.raises(lf.ModelError, match=r"line 2, .*Col-0.{1,4}WT"):
        read(tmp_path, "genotype,growth", rows)
    assert joined_rows(read(tmp_path, "genotype,growth", rows, replace={"Col-0": "WT"})[0]) == SQUARE
