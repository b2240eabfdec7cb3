"""Models to and from networkx and igraph graphs.

Vertices have `growth`, and edges `rate` and `tag`, with rates as floats. Each also has its `expression`,
and the graph has the parameters and conditions, so that a model comes back whole.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import igraph

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.arithmetic import Undefined, evaluate
from loopforest.engine.models.checks import checked_settings
from loopforest.engine.models.edges import Mutation
from loopforest.engine.models.expression import parse
from loopforest.engine.models.measurement_errors import Errors
from loopforest.engine.models.model import Model, Time
from loopforest.engine.models.rates import Settings, SettingValues
from loopforest.engine.numbers.precision import to_float

Attributes = Mapping[str, Any]


class _GraphContents(NamedTuple):
    """What a graph of either library holds, with its vertices named by text."""

    attributes: Attributes
    vertices: list[tuple[str, Attributes]]
    edges: list[tuple[str, str, Attributes]]
    directed: bool


def to_networkx(model: Model) -> Any:
    """Convert a model to a networkx graph.

    The graph also carries each rate's `expression`, and the model's parameters, conditions and errors. So
    `from_networkx` gives the whole model back.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    networkx.DiGraph
        The nodes are the names of the traits, and have the attribute `growth`. The edges are the mutations, and have
        `rate` and, if they are tagged, `tag`. Growth rates and mutation rates are floats.

    See Also
    --------
    from_networkx, to_igraph

    Examples
    --------
    Find the peaks of a landscape, which are the genotypes that are fitter than all their neighbours:

    >>> import loopforest as lf
    >>> graph = lf.to_networkx(lf.load_model(lf.examples()["tem-4-loci"]))
    >>> growth = dict(graph.nodes(data="growth"))
    >>> [trait for trait in graph if all(growth[trait] > growth[other] for other in graph[trait])]
    ['0011', '0110', '1111']
    """
    import networkx

    graph = networkx.DiGraph(**_graph_attributes(model))
    graph.add_nodes_from(zip(model.traits, _vertex_attributes(model), strict=True))
    graph.add_edges_from(
        (mutation.source, mutation.target, attributes)
        for mutation, attributes in zip(model.mutations, _edge_attributes(model), strict=True)
    )
    return graph


def to_igraph(model: Model) -> igraph.Graph:
    """Convert a model to an igraph graph.

    The graph also carries each rate's `expression`, and the model's parameters, conditions and errors. So
    `from_igraph` gives the whole model back.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    igraph.Graph
        A directed graph. The vertices are the traits, and have the attributes `name` and `growth`. The edges are the
        mutations, and have `rate` and, if they are tagged, `tag`. Growth rates and mutation rates are floats.

    See Also
    --------
    from_igraph, to_networkx

    Examples
    --------
    Four mutations can be gained in 24 orders:

    >>> import loopforest as lf
    >>> graph = lf.to_igraph(lf.load_model(lf.examples()["tem-4-loci"]))
    >>> len(graph.get_all_shortest_paths("0000", "1111"))
    24
    """
    graph = igraph.Graph(n=model.graph.n, edges=model.graph.edges, directed=True, graph_attrs=_graph_attributes(model))
    graph.vs["name"] = model.traits
    for vertex, attributes in zip(graph.vs, _vertex_attributes(model), strict=True):
        vertex.update_attributes(attributes)
    for edge, attributes in zip(graph.es, _edge_attributes(model), strict=True):
        edge.update_attributes(attributes)
    return graph


def from_networkx(graph: Any, *, growth: str = "growth", rate: str = "rate") -> Model:
    """Make a model from a networkx graph.

    Nodes become traits, and edges become mutations. An undirected edge becomes a mutation each way, and an edge's
    attribute `tag` becomes its tag. In a graph from `to_networkx`, a rate keeps its expression unless you have changed
    its number.

    Parameters
    ----------
    graph : networkx.Graph or networkx.DiGraph
        The graph. A trait's name is its node as text.
    growth : str, default "growth"
        The attribute of the nodes that holds the growth rates. If you leave the default and no node has that
        attribute, all growth rates are 0.
    rate : str, default "rate"
        The attribute of the edges that holds the mutation rates.

    Returns
    -------
    Model
        The model, with the traits in the order of the nodes.

    Raises
    ------
    ModelError
        If a node or an edge lacks its attribute, or the result is not a valid model.

    See Also
    --------
    to_networkx, from_igraph

    Examples
    --------
    Three equally fit genotypes lie in a row between two unfit ones. The population gathers on the middle one, whose
    mutants are all fit:

    >>> import loopforest as lf
    >>> import networkx as nx
    >>> graph = nx.path_graph(5)
    >>> nx.set_node_attributes(graph, {0: -1, 1: 1, 2: 1, 3: 1, 4: -1}, "growth")
    >>> nx.set_edge_attributes(graph, 0.01, "rate")
    >>> lf.solve(lf.from_networkx(graph)).distribution.round(3).tolist()
    [0.001, 0.292, 0.413, 0.292, 0.001]
    """
    contents = _GraphContents(
        attributes=graph.graph,
        vertices=[(str(node), attributes) for node, attributes in graph.nodes(data=True)],
        edges=[(str(source), str(target), attributes) for source, target, attributes in graph.edges(data=True)],
        directed=graph.is_directed(),
    )
    return _build_model(contents, growth, rate)


def from_igraph(graph: igraph.Graph, *, growth: str = "growth", rate: str = "rate") -> Model:
    """Make a model from an igraph graph.

    Vertices become traits, and edges become mutations. An undirected edge becomes a mutation each way, and an edge's
    attribute `tag` becomes its tag. In a graph from `to_igraph`, a rate keeps its expression unless you have changed
    its number.

    Parameters
    ----------
    graph : igraph.Graph
        The graph. A trait's name is the vertex's attribute `name`, or else its number from 0.
    growth : str, default "growth"
        The attribute of the vertices that holds the growth rates. If you leave the default and no vertex has that
        attribute, all growth rates are 0.
    rate : str, default "rate"
        The attribute of the edges that holds the mutation rates.

    Returns
    -------
    Model
        The model, with the traits in the order of the vertices.

    Raises
    ------
    ModelError
        If a vertex or an edge lacks its attribute, or the result is not a valid model.

    See Also
    --------
    to_igraph, from_networkx

    Examples
    --------
    A fit genotype in the centre of a star, with three neighbours that each pay a cost of 0.1:

    >>> import loopforest as lf
    >>> import igraph
    >>> graph = igraph.Graph.Star(4)
    >>> graph.vs["fitness"] = [1.0, 0.9, 0.9, 0.9]
    >>> graph.es["rate"] = 0.001
    >>> lf.solve(lf.from_igraph(graph, growth="fitness")).distribution.round(3).tolist()
    [0.97, 0.01, 0.01, 0.01]
    """
    names = vertex_names(graph)
    contents = _GraphContents(
        attributes={key: graph[key] for key in graph.attributes()},
        vertices=[(name, vertex.attributes()) for name, vertex in zip(names, graph.vs, strict=True)],
        edges=[(names[edge.source], names[edge.target], edge.attributes()) for edge in graph.es],
        directed=graph.is_directed(),
    )
    return _build_model(contents, growth, rate)


def vertex_names(graph: igraph.Graph) -> list[str]:
    names = graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount())
    return list(map(str, names))


def _graph_attributes(model: Model) -> dict[str, Any]:
    return {
        "name": model.name,
        "parameters": _settings_as_texts(model.settings),
        "conditions": {name: _settings_as_texts(settings) for name, settings in model.condition_settings},
        "time": model.time,
        "errors": _errors_as_dicts(model.errors),
        "condition_errors": {name: _errors_as_dicts(errors) for name, errors in model.condition_errors.items()},
    }


def _settings_as_texts(settings: Settings) -> dict[str, str]:
    return {name: expression.text for name, expression in settings}


def _errors_as_dicts(errors: Errors) -> dict[str, Any]:
    return {name: error.to_dict() for name, error in errors.items()}


def _vertex_attributes(model: Model) -> list[dict[str, Any]]:
    pairs = zip(model.growth_rates().tolist(), model.growth, strict=True)
    return [{"growth": value, "expression": expression.text} for value, expression in pairs]


def _edge_attributes(model: Model) -> list[dict[str, Any]]:
    by_edge = []
    for value, mutation in zip(model.mutation_rates().tolist(), model.mutations, strict=True):
        attributes = {"rate": value, "expression": str(mutation.rate)}
        if mutation.tag:
            attributes["tag"] = mutation.tag
        by_edge.append(attributes)
    return by_edge


def _build_model(graph: _GraphContents, growth_key: str, rate_key: str) -> Model:
    parameters = graph.attributes.get("parameters") or {}
    values = SettingValues(checked_settings(parameters, "parameters.", None))
    traits = _read_traits(graph, growth_key, values)
    mutations = _read_mutations(graph, rate_key, values)
    time: Time = "discrete" if graph.attributes.get("time") == "discrete" else "continuous"
    name = str(graph.attributes.get("name") or "")
    model = Model(traits, mutations, parameters, graph.attributes.get("conditions"), name, time=time)

    def still_present(errors: Attributes) -> Attributes:
        # A trait may have been taken out of the graph.
        return {key: error for key, error in errors.items() if key in traits or key in parameters}

    model = model.with_errors(still_present(graph.attributes.get("errors") or {}))
    for condition, errors in (graph.attributes.get("condition_errors") or {}).items():
        if condition in model.condition_names:
            model = model.with_errors(still_present(errors), condition)
    return model


def _read_traits(graph: _GraphContents, key: str, values: SettingValues) -> dict[str, Any]:
    has_growth = key != "growth" or any(attributes.get(key) is not None for _, attributes in graph.vertices)
    traits = {}
    for name, attributes in graph.vertices:
        traits[name] = _read_rate(attributes, key, f"the vertex {name}", values) if has_growth else 0
    if len(traits) < len(graph.vertices):
        raise ModelError("Two vertices have the same name as text; give each its own.")
    return traits


def _read_mutations(graph: _GraphContents, key: str, values: SettingValues) -> list[Mutation]:
    mutations = []
    for source, target, attributes in graph.edges:
        rate = _read_rate(attributes, key, f"the edge {source} -> {target}", values)
        tag = attributes.get("tag") or None
        mutations.append(Mutation(source, target, rate, tag))
        if not graph.directed:
            mutations.append(Mutation(target, source, rate, tag))
    return mutations


def _read_rate(attributes: Attributes, key: str, place: str, values: SettingValues) -> Any:
    """Read the attribute `key`, or the expression beside it if that still has the same value."""
    number = attributes.get(key)
    if number is None:
        raise ModelError(
            f"{place} has no attribute {key!r}; set it, or name one of its own: {join_names(attributes) or 'none'}."
        )
    expression = attributes.get("expression")
    with suppress(KeyError, Undefined, ModelError):
        if expression and to_float(evaluate(parse(expression, place).tree, values)) == number:
            return expression
    return number
