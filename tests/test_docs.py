"""Run the examples in the manual, and hold its references to the code."""

import inspect
import os
import re
import runpy
import shlex
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import typer.main

import loopforest as lf
from loopforest import tables
from loopforest.cli.main import app

ROOT = Path(__file__).parents[1]
API_PAGES = sorted((ROOT / "docs" / "api").glob("*.md"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *API_PAGES]
PUBLISHED = Path(os.environ.get("LOOPFOREST_DATA") or ROOT / "tests" / "published").absolute() / "large"


def read(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(text):
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


def run_console(body, cli):
    """Run each command, which may go on over several lines within double quotes, and look for the output shown."""
    for step in re.split(r"^\$ loopforest ", body, flags=re.MULTILINE)[1:]:
        command, *shown = step.splitlines()
        while command.count('"') % 2:
            command += "\n" + shown.pop(0)
        out = " ".join(cli(*shlex.split(command)).out.split())
        assert [line for line in shown if line != "..." and " ".join(line.split()) not in out] == [], out


@pytest.mark.parametrize("table", ["Bakerlee2022_hap_37C.csv", "Wu2016_GB1.csv"])
def test_recipes_on_published_landscapes(table, cli):
    if not (PUBLISHED / table).exists():
        pytest.skip(f"LOOPFOREST_DATA names no folder with large/{table}")
    shutil.copy(PUBLISHED / table, table)
    [body] = [body for _, name, body in blocks(read("sql.md")) if name == "published" and table in body]
    run_console(body, cli)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run_and_links_lead_somewhere(page, cli, own_cache):
    text, names = page.read_text(encoding="utf-8"), {}
    assert text.startswith("# ")
    for kind, name, body in blocks(text):
        if kind in ("csv", "toml"):
            Path(name or body.split()[1]).write_text(body, encoding="utf-8")
        elif kind == "python":
            exec(body, names)
        elif kind == "console" and name != "published":
            run_console(body, cli)
    for target, heading in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_guide_to_python_prints_what_it_shows(capsys):
    (_, _, code), (_, _, shown), *_ = blocks(read("python.md"))
    exec(code, {})
    assert capsys.readouterr().out == shown


def test_each_recipe_gives_what_it_says(example):
    model = example("therapy")
    lf.build(model, "c")
    recipes = [lf.sql("c", body).to_pydict() for kind, _, body in blocks(read("sql.md")) if kind == "sql"]
    counts, heaviest, trees, anchored, values, first, second, loops, *rest = recipes
    paths, by_trait, passage, shares, logs, through = rest
    exact, why = lf.solve(model), lf.explain(model, "1")
    assert counts["forests"] == lf.count(model).by_loops
    assert len(trees["root"]) == sum(("4", "2") in forest.edges for forest in lf.forests(model, lf.Filter(max_loops=0)))
    by_edge = {(e.source, e.target): share for e, share in zip(model.mutations, why.edge_shares, strict=True)}
    passing = [
        sum(pathway.share for pathway in why.pathways if edge in pairwise(pathway.path))
        for edge in zip(passage["source"], passage["target"], strict=True)
    ]
    assert list(map(tuple, paths["path"])) == [pathway.path for pathway in why.pathways]
    for got, expected in (
        (paths["share"], [pathway.share for pathway in why.pathways]),
        (by_trait["share"], [sum(pathway.share for pathway in why.pathways if "2" in pathway.path)]),
        (passage["share"], passing),
        (heaviest["weight"], [forest.weight for forest in lf.select_forests(model, lf.Filter(roots="1"), top=5)]),
        (through["count_star()"], [sum(("4", "2") in forest.edges for forest in lf.forests(model))]),
        (10 ** np.array(logs["log10_weight"]), [abs(forest.weight) for forest in lf.select_forests(model, top=5)]),
        (anchored["frequency"], exact.distribution),
        (values["value"], exact.reproductive_value / exact.reproductive_value[3]),
        (second["response"], exact.response_mutation[-1]),
        (loops["frequency"], lf.solve(model, lf.Filter(max_loops=1)).distribution),
        (shares["share"], [by_edge[edge] for edge in zip(shares["source"], shares["target"], strict=True)]),
    ):
        np.testing.assert_allclose(got, expected, rtol=1e-12)
    assert (
        abs(first["response_growth"] / exact.response_growth - 1) < 10.0 ** (np.array(first["digits_lost"]) - 14)
    ).all()


def reference_entries():
    """List what the API pages document: each name, with the methods that are shown under it."""
    directive = r"^\.\. auto(?:function|class|exception):: loopforest\.(\w+).*(?:\n +:members: (.*))?"
    text = "\n".join(page.read_text(encoding="utf-8") for page in API_PAGES)
    return [(name, re.findall(r"\w+", methods)) for name, methods in re.findall(directive, text, re.MULTILINE)]


def test_the_api_pages_have_each_public_name_once():
    assert sorted([*(name for name, _ in reference_entries()), "__version__"]) == sorted(lf.__all__)
    assert "loopforest.__version__" in read("api/index.md")
    assert ".. automodule:: loopforest.tables\n" in read("api/forests.md")
    assert [name for name in tables.__all__ if f"`{name}`" not in tables.__doc__] == []


def test_the_api_pages_have_the_public_methods_and_no_others():
    public_members = runpy.run_path(str(ROOT / "tests" / "app" / "test_reference.py"))["PUBLIC_MEMBERS"]

    def definitions(members_by_name):
        """A method that several classes inherit is one definition, so one of them shows it."""
        return [
            inspect.getattr_static(getattr(lf, name), member)
            for name, members in members_by_name
            for member in members
            if callable(getattr(getattr(lf, name), member, None))
        ]

    shown = definitions(reference_entries())
    assert len(shown) == len(set(shown)) == sum(len(methods) for _, methods in reference_entries())
    assert set(shown) == set(definitions((name, members.split()) for name, members in public_members.items()))


def test_each_package_is_small_and_in_the_layout():
    layers = [ROOT / name for name in ("engine", "storage", "importers", "queries", "reports")]
    for folder in (path.parent for layer in layers for path in layer.rglob("__init__.py")):
        assert f"`{folder.relative_to(ROOT).as_posix()}/" in read("contributing.md")
        assert len(list(folder.glob("[!_]*.py"))) <= 15


def commands(group=None, words=()):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        yield from commands(command, (name,)) if hasattr(command, "commands") else [(" ".join([*words, name]), command)]


@pytest.mark.parametrize(("name", "command"), list(commands()), ids=lambda each: each if isinstance(each, str) else "")
def test_each_command_has_an_example_and_its_options_documented(name, command):
    text = read("commands.md")
    groups = dict(re.findall(r"^\| \[?(\w+)\]?\S* \| [^|]+ \| (`-.*) \|$", text, re.MULTILINE))
    section = text.partition(f"\n### {name}\n")[2].partition("\n#")[0]
    items = dict(re.findall(r"^- \*\*(.*?):\*\* (.*(?:\n  .*)*)", section, re.MULTILINE))
    assert f"[`{name}`](#{name.replace(' ', '-')})" in text
    assert items["Usage"].startswith(f"`loopforest {name} ")
    assert any(label.startswith("JSON") for label in items)
    shared = [groups[group] for group in re.findall(r"\w+", items.get("Shared options", ""))]
    listed = " ".join([items.get("Options", ""), *shared])
    flags = {flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")}
    assert flags == {"--json", *re.findall(r"--[a-z-]+", listed)}
    example = shlex.split(command.help.partition(f"Example: loopforest {name}")[2])
    assert example and {word for word in example if word.startswith("--")} <= flags
