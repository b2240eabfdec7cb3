"""A random landscape, written as some lab might write it."""

import itertools
import random
from dataclasses import dataclass
from fractions import Fraction

GENOTYPE_HEADS = ["genotype", "Genotype", "variant", "sequence", "haplotype", "mutant", "strain", "Stamm", "type", ""]
VALUE_HEADS = ["fitness", "growth rate (1/h)", "Growth_Rate", "w", "score", "yield", "Wachstum", "mu_max", "OD slope"]
CONDITION_HEADS = ["drug", "Antibiotic", "environment", "medium", "treatment", "condition", "host", "Bedingung"]
CONDITIONS = ["LB", "AMP", "AMC", "no drug", "ciprofloxacin", "M9 glucose", "heat", "CTX 4"]
SUBSTITUTIONS = [("S83", "LAW"), ("D87", "NGY"), ("E104", "KQ"), ("G238", "SD")]


@dataclass
class Made:
    """`values[condition][genotype]` are the true means. A genotype is a tuple of alleles' numbers."""

    text: str
    values: list[dict[tuple[int, ...], Fraction]]


def labeller(rng, sizes):
    """The heads of the genotype's columns, and a function that fills them."""
    binary = set(sizes) == {2}
    style = rng.choice(
        ["bits", "names", "flags"] * binary + ["sequences", "substitutions", "hgvs", "letters", "digits"]
    )
    letters = [rng.sample("ACDEFGHIKLMNPQRSVY", size) for size in sizes]
    head, loci = [rng.choice(GENOTYPE_HEADS)], range(len(sizes))
    if style == "bits":
        write = rng.choice([str, lambda bits: str(int(bits))])
        return head, lambda genotype: [write("".join(map(str, genotype)))]
    if style == "sequences":
        return head, lambda genotype: ["".join(letters[k][genotype[k]] for k in loci)]
    if style in ("flags", "letters", "digits"):
        marks = rng.choice(["01", "-+", ["no", "yes"], ["FALSE", "TRUE"]]) if style == "flags" else "0123"
        heads = rng.choice([[f"pos{k + 1}" for k in loci], ["gyrA", "parC", "marR", "acrR"], list("ABCD")])
        return heads[: len(sizes)], lambda genotype: [
            (letters[k] if style == "letters" else marks)[genotype[k]] for k in loci
        ]
    if style == "hgvs":
        words = [["Ala2Gly", "Ala2Val"], ["Lys5Arg", "Lys5Ter"], ["Met9Ile", "Met9Leu"], ["Gly12Asp", "Gly12Cys"]]
        wrap = ["p.=", "p.{}", "p.[{}]", "p.[{}]", "p.[{}]"]
        return head, lambda genotype: [
            wrap[sum(map(bool, genotype))].format(";".join(words[k][genotype[k] - 1] for k in loci if genotype[k]))
        ]
    words = [[name] for name in ("gyrA", "parC", "marR", "acrR")]
    if style == "substitutions":
        words = [[locus + allele for allele in alleles] for locus, alleles in SUBSTITUTIONS]
    glue, wild = rng.choice(["+", " + ", ":", " ", "/", "_"]), rng.choice(["WT", "wt", "anc", "wild type"])
    return head, lambda genotype: [glue.join(words[k][genotype[k] - 1] for k in loci if genotype[k]) or wild]


def bookkeeping(rng, rows):
    """Columns that must never become growth rates: a head, and a cell for each row's genotype."""
    start = rng.choice([1, 101])
    return [
        (rng.choice(["No.", "#", "id", "row", "Nr", "lfd"]), lambda k, genotype: start + k),
        (
            rng.choice(["well", "Position", "sample", "Napf"]),
            lambda k, genotype: f"{'ABCDEFGH'[k // 12 % 8]}{k % 12 + 1}",
        ),
        (rng.choice(["# mutations", "hamming", "nmut", "steps"]), lambda k, genotype: sum(map(bool, genotype))),
        (rng.choice(["reads", "input_count", "colonies", "cfu"]), lambda k, genotype: rng.randrange(30, 5000)),
        (rng.choice(["n", "N", "n_replicates"]), lambda k, genotype: rng.randrange(3, 9)),
        (rng.choice(["notes", "comment"]), lambda k, genotype: rng.choice(["", "", "", "ok", "repeat this"])),
        (rng.choice(["date", "measured on"]), lambda k, genotype: "2024-03-01"),
        (rng.choice(["p value", "FDR"]), lambda k, genotype: f"{rng.random():.3f}"),
    ]


def made(seed):
    rng = random.Random(seed)
    sizes = rng.choice([[2, 2], [2, 2, 2], [2, 2, 2, 2], [2, 3], [3, 2, 2], [3, 3]])
    genotypes = list(itertools.product(*map(range, sizes)))
    if len(genotypes) > 6 and rng.random() < 0.3:
        genotypes.remove(rng.choice(genotypes[1:]))
    if rng.random() < 0.4:
        rng.shuffle(genotypes)
    heads, label = labeller(rng, sizes)
    conditions = rng.sample(CONDITIONS, rng.choice([1, 1, 2, 3]))
    replicates = range(rng.choice([1, 1, 2, 3]))
    drawn = {
        key: Fraction(rng.randrange(-300, 20000), 10000) for key in itertools.product(conditions, genotypes, replicates)
    }
    values = [
        {genotype: sum(drawn[c, genotype, r] for r in replicates) / len(replicates) for genotype in genotypes}
        for c in conditions
    ]
    delimiter, mark = rng.choice([(",", "."), (",", "."), ("\t", "."), (";", ","), ("\t", ",")])

    def number(value):
        return f"{float(value):.4f}".replace(".", mark)

    layout = rng.choice(["long", "wide", "wide", "two headers", "across"])
    if layout == "across" and len(heads) == 1:
        header = [rng.choice(["drug", "condition", ""]), *(label(genotype)[0] for genotype in genotypes)]
        rows = [[c, *(number(drawn[c, genotype, r]) for genotype in genotypes)] for c in conditions for r in replicates]
        return Made(written([header, *rows], delimiter), values)
    if layout == "long":
        keys = list(drawn)
        columns = [([rng.choice(VALUE_HEADS)], [number(drawn[key]) for key in keys])]
        if len(conditions) > 1:
            columns.insert(0, ([rng.choice(CONDITION_HEADS)], [key[0] for key in keys]))
        if len(replicates) > 1 and rng.random() < 0.7:
            columns.insert(
                0, ([rng.choice(["replicate", "rep", "block", "plate", "Wdh"])], [key[2] + 1 for key in keys])
            )
        of_row = [key[1] for key in keys]
    else:
        of_row, columns = genotypes, []
        errors = len(replicates) == 1 and rng.choice([None, "sd", "SE", "std err", "±"])
        for c in conditions:
            name = c if len(conditions) > 1 else rng.choice(VALUE_HEADS)
            for r in replicates:
                cells = [number(drawn[c, genotype, r]) + f" ± 0{mark}02" * (errors == "±") for genotype in genotypes]
                columns.append(
                    ([name, f"rep {r + 1}" if len(replicates) > 1 else "mean" * (errors not in (None, "±"))], cells)
                )
            if errors and errors != "±":
                columns.append(([name, errors], [number(rng.random() / 10) for _ in genotypes]))
    columns = [([head], [label(genotype)[k] for genotype in of_row]) for k, head in enumerate(heads)] + columns
    two = layout == "two headers" and all(len(head) == 1 or head[1] for head, _ in columns)
    for head, cell in rng.sample(bookkeeping(rng, of_row), 0 if two else rng.choice([0, 1, 2, 3])):
        place = rng.choice([0, len(heads), len(columns)]) if heads[0] and len(heads) == 1 else len(columns)
        columns.insert(place, ([head], [cell(k, genotype) for k, genotype in enumerate(of_row)]))
    if two:
        header = [[head[0] if len(head) > 1 else "" for head, _ in columns], [head[-1] for head, _ in columns]]
    else:
        header = [[" ".join(head).strip() for head, _ in columns]]
    text = written([*header, *zip(*(cells for _, cells in columns), strict=True)], delimiter)
    return Made(rng.choice(["", "", "", "Table S2: growth of all strains\n"]) + text, values)


def written(rows, delimiter):
    return "".join(
        delimiter.join(f'"{cell}"' if delimiter in str(cell) else str(cell) for cell in row) + "\n" for row in rows
    )
