"""The docstrings are the Python reference: they agree with the signatures, and their examples run.

Each test is named for what it checks, so `-k Model` or `-k read_edges` picks one name.
"""

import dataclasses
import doctest
import inspect
import pydoc
import typing
import warnings
from functools import cached_property, reduce
from importlib import import_module

import pytest
from numpydoc.docscrape import NumpyDocString

import loopforest as lf

TABLES = "to_dict to_arrow to_pandas"

# The public members of each class. The pages in docs/api show these.
PUBLIC_MEMBERS = {
    "Approximation": "mean_fitness distribution response_growth response_mutation regime small_parameter method "
    f"relative_error truncation_error notices exact {TABLES}",
    "BestCycle": f"cycle growth_rate ranking best_single duration summary relative_error notices {TABLES}",
    "CacheInfo": "folder catalogs unreadable to_dict",
    "CatalogError": "",
    "CatalogInfo": "path format format_version model forests bytes partial complete_for versions sample to_dict",
    "Control": "direction cosine_to_exact gradient mean_fitness method forests total_forests relative_error notices "
    f"{TABLES}",
    "Counts": f"forests by_root by_loops {TABLES}",
    "Cycle": f"growth_rate distribution phases summary relative_error notices {TABLES}",
    "CyclePhase": "label duration mean_fitness response_duration response_parameter",
    "Explanation": "trait anchor ratio log10_ratio pathways forests response_forests pathways_cover pathways_proven "
    f"forests_cover forests_proven edge_shares loop_shares response relative_error notices {TABLES}",
    "Filter": "",
    "Forest": "root loops edges root_component",
    "Formula": "name text latex expression meanings values terms form anchor to_dict",
    "LoopforestError": "",
    "Model": "name traits mutations parameters conditions time errors from_arrays from_birth_death at with_errors "
    "growth_rates mutation_rates",
    "ModelError": "",
    "Mutation": "source target rate tag",
    "Notice": "",
    "Optimum": f"parameters mean_fitness binding flat starts agreed summary relative_error notices {TABLES}",
    "Pathway": "path share",
    "QueryError": "",
    "Result": "mean_fitness distribution reproductive_value response_growth response_mutation response_parameter "
    "response_entry method form anchor forests total_forests relative_error truncation_error model filter notices "
    f"versions traits response_to_mutation forest_matrix sql {TABLES}",
    "SavedSweep": "path name method points invalid to_dict",
    "Steering": "sequence chance log10_chance ranking last ties searched course summary relative_error notices "
    f"{TABLES}",
    "Takeover": "time trait",
    "TimeCourse": f"times distribution mean_fitness log_population takeovers relative_error notices {TABLES}",
    "Uncertainty": f"distribution conditions level seed summary notices draws_table {TABLES}",
    "Verification": "path forests checks to_dict",
    "Walk": "ends visits never mean_steps mean_time pathways pathways_proven accessible_paths long_run stages flows "
    f"rule population summary log10 relative_error notices {TABLES}",
    "WalkPath": "path chance log10_chance",
    "WalkStage": "condition ends log10_ends",
    "WeightedForest": "root loops edges root_component weight share",
}
# The other classes are results and errors, which only the library makes.
MADE_BY_USERS = ["Filter", "Model", "Mutation"]
MODULES = ["loopforest", "loopforest.tables"]


def named(name):
    return import_module(name) if name in MODULES else reduce(getattr, name.split("."), lf)


def members_of_kind(kinds):
    """Name the public members of these kinds. One that several classes inherit is named once."""
    names_by_member = {}
    for class_name, members in PUBLIC_MEMBERS.items():
        for member in members.split():
            definition = inspect.getattr_static(named(class_name), member, None)
            if isinstance(definition, kinds):
                names_by_member.setdefault(definition, f"{class_name}.{member}")
    return list(names_by_member.values())


CLASSES = [name for name in lf.__all__ if inspect.isclass(named(name))]
FUNCTIONS = [name for name in lf.__all__ if inspect.isfunction(named(name))]
METHODS = members_of_kind((type(named), classmethod))
PROPERTIES = members_of_kind((property, cached_property))
WITH_SIGNATURES = [*FUNCTIONS, *METHODS, *(name for name in CLASSES if not issubclass(named(name), Exception))]


def docstring(name):
    """Give the object's own docstring. `inspect.getdoc` would fall back on that of a base class."""
    return inspect.cleandoc(named(name).__doc__ or "")


def sections(name):
    with warnings.catch_warnings():
        # An unknown heading or a short underline is only a warning to numpydoc.
        warnings.simplefilter("error")
        return NumpyDocString(docstring(name))


def names_in(section):
    """List the names that a section describes. One entry may describe several, as in `low, high : float`."""
    return [name.strip().lstrip("\\*") for entry in section for name in entry.name.split(",")]


def attributes_of(cls):
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return {*dir(cls), *(field.name for field in fields)}


def test_every_public_name_is_checked():
    assert sorted(PUBLIC_MEMBERS) == sorted(CLASSES)
    assert {*CLASSES, *FUNCTIONS, "__version__"} == set(lf.__all__)


@pytest.mark.parametrize("name", [*FUNCTIONS, *CLASSES, *METHODS, *PROPERTIES])
def test_the_summary_is_one_line(name):
    summary = sections(name)["Summary"]
    assert len(summary) == 1
    assert summary[0].endswith((".", "?"))


@pytest.mark.parametrize("name", [*FUNCTIONS, *METHODS, *MADE_BY_USERS])
def test_parameters_are_those_of_the_signature(name):
    documented = sections(name)["Parameters"]
    in_signature = [parameter for parameter in inspect.signature(named(name)).parameters if parameter != "self"]
    assert names_in(documented) == in_signature
    assert [entry.name for entry in documented if not (entry.type and entry.desc)] == []


@pytest.mark.parametrize("name", [*FUNCTIONS, *METHODS])
def test_what_comes_back_is_described(name):
    if typing.get_type_hints(named(name))["return"] is type(None):
        assert not sections(name)["Returns"]
        return
    described = sections(name)["Returns"] or sections(name)["Yields"]
    assert described
    assert all(entry.desc for entry in described)


@pytest.mark.parametrize("name", CLASSES)
def test_attributes_exist_and_public_ones_are_described(name):
    attributes = sections(name)["Attributes"]
    existing = attributes_of(named(name))
    public = PUBLIC_MEMBERS[name].split()
    assert [member for member in (*names_in(attributes), *public) if member not in existing] == []
    assert [entry.name for entry in attributes if not entry.desc] == []

    described = {*names_in(attributes), *names_in(sections(name)["Parameters"])}
    with_own_docstring = {member for member, value in inspect.getmembers(named(name)) if is_method_or_property(value)}
    assert [member for member in public if member not in described | with_own_docstring] == []


def is_method_or_property(value):
    return inspect.isroutine(value) or isinstance(value, property)


@pytest.mark.parametrize("name", [*MODULES, *FUNCTIONS, *CLASSES, *METHODS, *PROPERTIES])
def test_examples_run(name, own_cache):
    test = doctest.DocTestParser().get_doctest(docstring(name), {}, name, None, None)
    if name in PROPERTIES and not test.examples:
        assert docstring(name)
        return
    assert sections(name)["Examples"]
    assert any(example.want for example in test.examples), "no example shows its output"
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not outcome.failed, "".join(report)


@pytest.mark.parametrize("name", WITH_SIGNATURES)
def test_help_shows_no_internal_paths_in_signatures(name):
    signature = str(inspect.signature(named(name)))
    assert "loopforest." not in signature
    assert " at 0x" not in signature
    assert name.rpartition(".")[2] + "(" in pydoc.plaintext.document(named(name))


@pytest.mark.parametrize("name", WITH_SIGNATURES)
def test_type_hints_resolve(name):
    hints = typing.get_type_hints(named(name))
    assert hints
    assert not any(isinstance(hint, str | typing.ForwardRef) for hint in hints.values())
