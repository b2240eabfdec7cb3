"""What the head of a landscape's column suggests. The column's contents have the last word."""

import re
from functools import lru_cache
from typing import Literal

from loopforest.importers.tables.words import ERROR_WORDS, all_words, error_kind, words

Hint = Literal["genotype", "name", "locus", "value", "error", "condition", "replicate", "count", "aside", ""]


def _with_plurals(text: str) -> frozenset[str]:
    return frozenset(form for word in text.split() for form in (word, word + "s"))


_GENOTYPE = _with_plurals(
    "genotype genotyp geno gt sequence seq haplotype variant mutant mutation mut substitution allele hgvs combo "
    "combination aa peptide bitstring binary"
)
_NAME = _with_plurals("strain label name trait clone line isolate id sample construct index")
_LOCUS = _with_plurals("pos position site locus loci residue codon snp gene allele mut mutation aa p l m x")
_CONDITION = _with_plurals(
    "condition drug antibiotic dose dosage conc concentration env environment treatment medium media temperature temp "
    "ph compound inhibitor substrate carbon stress stressor ligand antibody"
)
_REPLICATE = _with_plurals(
    "rep repl replicate replica replication repeat biorep techrep block plate batch run trial experiment exp expt "
    "date day week flask well tube vial culture colony clone isolate lane operator observer barcode sample id "
    "measurement obs observation accession"
)
_COUNT = _with_plurals(
    "n no nr num number count cnt read depth coverage nrep nmut nobs index idx id row rank order bin class mutclass "
    "distance dist hamming hd df size barcode unnamed"
)
_ASIDE = re.compile(r"(.* )?([pq] ?val(ue)?s?|p ?adj|adj p|fdr|pr|r sq(uared)?|rsq|z score|notes?|comments?|remarks?)")
_SETTING = _with_plurals("host species inducer induced iptg oxygen sex tissue")
_GROWTH = _with_plurals("fitness growth growthrate malthusian mumax")
_NOT_GROWTH = _with_plurals("inhibition reduction loss decrease cost defect delay lag time yield auc rank od")
_TIME = _with_plurals("t time h hour day week generation passage")
_CURVE = _with_plurals("lag auc doubling capacity gen")
_VALUE = _with_plurals(
    "fitness fit growth growthrate rate value w score phenotype "
    "mean avg average median y malthusian mumax estimate gr s selection"
)
_QUALIFIER = _with_plurals(
    "mu relative rel log ln norm normalized normalised dms func functional max maximum maximal specific raw measured "
    "estimated observed coefficient coeff parameter exponential of the"
)
_STATISTIC = frozenset(["standard", "st", "95", "90", "99", "low", "high", "min", "l", "u", "bound", "limit", "cl"])
# A column with such a head is the one value of its table, whatever stands beside it.
_PLAIN_VALUE = re.compile(r"(mean |relative )?(fitness|growth( ?rate)?|rate|value|w)")
_REPLICATE_MARK = re.compile(
    r"(?i)(?:(?<![a-z])(?:(?:bio|tech)[a-z]*[ _.]?)?"
    r"(?:replicate|replica|repeat|repl|trial|run|exp|expt"
    r"|plate|block|batch|measurement|clone|colony|br|tr|r)|rep)"
    r"[ _.#-]*(?:(?:n[°ºor]|№)[ _.]*)?\d+(?![\d.])|"
    r"(?<![a-z])(?:replicate|rep)[ _.]+([a-z]|[ivx]+)(?![a-z])"
)
# Controls, sugars and the international stems of drugs' names.
_TREATMENT = re.compile(
    r"control|ctrl|(un)?treated|none|mock|vehicle|with(out)?|rich|minimal|cef.+|.+(ose|cillin|m[yi]cin|xacin|cycline|"
    r"penem|azole|prim|phenicol|ampi?c?in|vir|inib)e?"
)
_UNIT = re.compile(r"(?i)(?<![a-z])([mµμunp]?(g|mol) ?(/|per|_) ?[mµμu]?l|[mµμun]m|°c|%|x?mic)(?![a-z])")


@lru_cache(maxsize=4096)
def hint(head: str) -> Hint:
    """Say which role a head suggests, or give "" if it suggests none."""
    plain_words = [word for word in words(head) if not word.isdigit()]
    head_words = set(plain_words)
    if not head_words:
        return "error" if error_kind(head) else ""
    if _ASIDE.fullmatch(" ".join(words(head))) or head in ("p", "q"):
        return "aside"
    if error_kind(head):
        return "error"
    if (head_words & _VALUE or plain_words == ["mu", "max"]) and head_words <= _VALUE | _QUALIFIER:
        return "value"
    return _hint_of_label(head, plain_words)


def _hint_of_label(head: str, plain_words: list[str]) -> Hint:
    """Say what a column that is headed as no measurement may tell of its rows."""
    head_words = set(plain_words)
    numbered = len(plain_words) == 1 < len(words(head))
    if (numbered and head_words <= _LOCUS) or re.fullmatch(r"(\w+[ _:])?[A-Z]\d+[A-Z]", head):
        return "locus"
    if head_words & _GENOTYPE and not head_words & (_COUNT | _VALUE):
        return "genotype"
    if len(plain_words) == 1 and head_words & _NAME:
        return "name"
    if head_words & _CONDITION:
        return "condition"
    if head_words & _REPLICATE and not head_words & {"n", "num", "count"}:
        return "replicate"
    return "count" if head_words & _COUNT else ""


def labels_replicates(head: str) -> bool:
    return hint(head) in ("replicate", "name") and bool(set(words(head)) & _REPLICATE)


def is_plain_value(head: str) -> bool:
    return bool(_PLAIN_VALUE.fullmatch(" ".join(words(head))))


def is_average(head: str) -> bool:
    return words(head) in (("mean",), ("avg",), ("average",), ("median",))


def is_bare(head: str) -> bool:
    """Whether a head says that its column is a measurement, but not of what."""
    return is_average(head) or words(head) in (("value",), ("y",), ("phenotype",))


def names_other_quantity(head: str) -> bool:
    """Whether a head, with its unit, speaks against growth rates, as "fitness (% loss)" and "mean (mg/l)" do."""
    return bool(set(all_words(head)) & _NOT_GROWTH - {"time"}) or (is_bare(head) and has_dose_unit(head))


def names_value(head: str) -> bool:
    return bool(set(words(head)) & _VALUE)


def names_growth(head: str) -> bool:
    """Whether a head says fitness or growth, and not growth inhibition or the like."""
    head_words = set(all_words(head))
    return bool(head_words & _GROWTH) and not head_words & _NOT_GROWTH


def serial_number(head: str) -> tuple[str, int] | None:
    """Split "Essai 2" into Essai and 2. The number of a dose, a time or a condition is no serial number."""
    numbered = re.fullmatch(r"(.*?)(?<!\d)(\d{1,2})(\D*)", head)
    if numbered is None or hint(head) == "condition" or has_dose_unit(head) or set(words(head)) & _TIME:
        return None
    return f"{numbered[1].rstrip(' _.#-')} {numbered[3].strip()}".strip(), int(numbered[2])


def has_dose_unit(head: str) -> bool:
    return bool(_UNIT.search(head))


def is_relative(head: str) -> bool:
    head_words = set(all_words(head))
    return not head_words & {"log", "ln"} and (
        words(head) == ("w",) or bool(head_words & {"relative", "rel"} and head_words & {"fitness", "w"})
    )


def without_replicate(head: str) -> str | None:
    """Remove a replicate's number: AMP for AMP_rep2, "" for rep2, and None for a head without one."""
    stem, marks = _REPLICATE_MARK.subn(" ", head)
    return " ".join(stem.replace("( )", "").split()).strip(" _.-:") if marks else None


def stem(head: str) -> tuple[str, ...]:
    """Give a head's words without those for a value: AMP for mean_AMP."""
    return tuple(word for word in words(head) if word not in _VALUE and word not in _QUALIFIER)


def error_stem(head: str) -> tuple[str, ...]:
    """Give the stem of the value that a head of errors names: AMP for sd_AMP."""
    return tuple(word for word in stem(head) if word not in ERROR_WORDS and word not in _STATISTIC)


def condition_key(name: str) -> str:
    """Give a key that is the same for names that differ only in case or spacing, and for 1 and 1.0."""
    folded = re.sub(r"(?<!\d) | (?!\d)", "", name.casefold())
    return re.sub(r"^(\d+)[.,]0*$|^(\d+[.,]\d*[1-9])0+$", r"\1\2", folded)


def is_setting(head: str) -> bool:
    """Whether a head may state a table's one condition, as "dose" does. "no drug" heads growth rates."""
    return set(words(head)) <= _CONDITION or has_dose_unit(head)


def may_name_condition(head: str) -> bool:
    """Whether a head looks as those of conditions do: it is empty, abbreviated or numbered, or names a treatment."""
    is_abbreviated = (head.isascii() and len(head) < 4) or bool(re.search(r"\b[A-Z]{2,}\b|\+", head))
    names_treatment = any(word.isdigit() or _TREATMENT.fullmatch(word) for word in words(head))
    return is_abbreviated or names_treatment or has_dose_unit(head) or hint(head) == "condition"


def is_no_locus(head: str) -> bool:
    return bool(set(words(head)) & _SETTING)


def describes_curve(head: str) -> bool:
    named = set(words(head))
    # The time of the curve's midpoint is t_mid. A bare "mid" is a dose between low and high.
    return bool(named & _CURVE) or ("mid" in named and bool(named & (_TIME | {"point"})))


def names_locus(head: str) -> bool:
    return bool(set(words(head)) & {"gene", "pos", "position", "site", "locus", "residue", "codon"})
