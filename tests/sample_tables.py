"""Small tables for the importers, and the many ways in which users save them."""

import io
from pathlib import Path

import openpyxl

import loopforest as lf

LANDSCAPE = [["genotype", "Céfo", "dose 2"], ["00", 1.851, 0.5], ["01", 2, -0.25], ["10", 1e-5, 3], ["11", 0.034, 1]]
EDGES = [["from", "to", "rate", "tag"], ["wild", "é", 0.001, "slow"], ["é", "wild", 1250.5, "fast"]]
MATRIX = [["from", "a", "b", "c"], ["a", -3.5, 0.5, 3], ["b", 0.25, -0.25, 0], ["c", 15, 0, -15]]
BARE = [[0, 0, 127.5], [0.675, 0.7, 0], [0, 0.05, 0.6]]
READERS = {
    "landscape": (LANDSCAPE, lambda source: lf.read_landscape(source, 1e-8)),
    "edges": (EDGES, lf.read_edges),
    "matrix": (MATRIX, lf.read_matrix),
    "bare": (BARE, lambda source: lf.read_matrix(source, source="columns", kind="projection")),
}


def text(rows, delimiter=",", cell=str):
    return "".join(delimiter.join(map(cell, row)) + "\n" for row in rows)


def comma(value):
    return str(value).replace(".", ",")


def quoted_if_spaced(value):
    return f'"{value}"' if " " in str(value) else str(value)


def workbook(rows, title=False):
    book, data = openpyxl.Workbook(), io.BytesIO()
    if title:
        book.active.append(["Read me"])
        book.active = book.create_sheet("Data")
        rows = [[None, "Table 1"], [], *([None, *row] for row in rows)]
    for row in rows:
        book.active.append(row)
    book.save(data)
    return data.getvalue()


WAYS = {
    "tabs": lambda rows: text(rows, "\t").encode(),
    "spaces": lambda rows: text(rows, "   ", quoted_if_spaced).encode(),
    "bom": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, "\t").encode("utf-16"),
    "utf-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "cp1252": lambda rows: text(rows).encode("cp1252"),
    "cr": lambda rows: text(rows).replace("\n", "\r").encode(),
    "crlf": lambda rows: text(rows).replace("\n", "\r\n").encode(),
    "semicolons": lambda rows: text(rows, ";", comma).encode(),
    "tabs and commas": lambda rows: text(rows, "\t", comma).encode(),
    "spaces and commas": lambda rows: text(rows, " ", lambda v: quoted_if_spaced(comma(v))).encode(),
    "quoted commas": lambda rows: text(rows, ",", lambda v: f'"{comma(v)}"').encode(),
    "declared": lambda rows: ("sep=|\n" + text(rows, "|")).encode(),
    "title": lambda rows: ("Rates of 2015, per hour\n\n" + text(rows)).encode(),
    "padded title": lambda rows: ("Table 1" + "," * (len(rows[0]) - 1) + "\n" + text(rows)).encode(),
    "comment and note": lambda rows: ("# from the lab\n" + text(rows) + "\nSource: our own data\n").encode(),
    "empty rows": lambda rows: ("\n" + text(rows).replace("\n", "\n,,\n \n")).encode(),
    "stray spaces": lambda rows: text(rows, ",", lambda v: f" {v}\xa0").encode(),
    "trailing delimiter": lambda rows: text(rows).replace("\n", ",\n").encode(),
    "xlsx": workbook,
    "xlsx with a cover": lambda rows: workbook(rows, title=True),
}


def saved(content, name="table.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def growth(model):
    return dict(zip(model.traits, model.growth_rates().tolist(), strict=True))


def edges(model):
    return {(e.source, e.target): rate for e, rate in zip(model.mutations, model.mutation_rates(), strict=True)}
