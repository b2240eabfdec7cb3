"""Models to and from networkx and igraph graphs.

Vertices have `growth`, and edges `rate` and `tag`, with rates as floats. Each also has its `expression`,
and the graph has the parameters and conditions, so that a model comes back whole.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import igraph

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.arithmetic import Undefined, evaluate
from loopforest.engine.models.edges import Mutation
from loopforest.engine.models.expression import parse
from loopforest.engine.models.measured import Errors
from loopforest.engine.models.model import Model, Time
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.numbers.precision import to_float

Attributes = Mapping[str, Any]


def to_networkx(model: Model) -> Any:
    """A `networkx.DiGraph` whose nodes are the traits' names."""
    import networkx

    graph = networkx.DiGraph(**_whole(model))
    graph.add_nodes_from(zip(model.traits, _vertices(model), strict=True))
    graph.add_edges_from((e.source, e.target, own) for e, own in zip(model.mutations, _edges(model), strict=True))
    return graph


def to_igraph(model: Model) -> igraph.Graph:
    """A directed `igraph.Graph` whose vertices have the traits' names as `name`."""
    graph = igraph.Graph(n=model.graph.n, edges=model.graph.edges, directed=True, graph_attrs=_whole(model))
    graph.vs["name"] = model.traits
    for sequence, attributes in ((graph.vs, _vertices(model)), (graph.es, _edges(model))):
        for item, own in zip(sequence, attributes, strict=True):
            item.update_attributes(own)
    return graph


def from_networkx(graph: Any, *, growth: str = "growth", rate: str = "rate") -> Model:
    """`growth` and `rate` name the attributes. An undirected edge runs both ways; without `growth`, none grows."""
    edges = [(str(source), str(target), own) for source, target, own in graph.edges(data=True)]
    vertices = [(str(node), own) for node, own in graph.nodes(data=True)]
    return _model(graph.graph, vertices, edges, graph.is_directed(), growth, rate)


def from_igraph(graph: igraph.Graph, *, growth: str = "growth", rate: str = "rate") -> Model:
    """As `from_networkx`. Vertices without a `name` are named by their number."""
    names = vertex_names(graph)
    edges = [(names[edge.source], names[edge.target], edge.attributes()) for edge in graph.es]
    vertices = [(name, vertex.attributes()) for name, vertex in zip(names, graph.vs, strict=True)]
    return _model({key: graph[key] for key in graph.attributes()}, vertices, edges, graph.is_directed(), growth, rate)


def vertex_names(graph: igraph.Graph) -> list[str]:
    return [str(name) for name in (graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount()))]


def _whole(model: Model) -> dict[str, Any]:
    conditions = {name: {key: value.text for key, value in own} for name, own in model.condition_settings}
    return {
        "name": model.name,
        "parameters": {key: value.text for key, value in model.settings},
        "conditions": conditions,
        "time": model.time,
        "errors": _plain(model.errors),
        "condition_errors": {name: _plain(own) for name, own in model.condition_errors.items()},
    }


def _plain(errors: Errors) -> dict[str, Any]:
    return {name: own.to_dict() for name, own in errors.items()}


def _vertices(model: Model) -> list[dict[str, Any]]:
    pairs = zip(model.growth_rates().tolist(), model.growth, strict=True)
    return [{"growth": value, "expression": typed.text} for value, typed in pairs]


def _edges(model: Model) -> list[dict[str, Any]]:
    pairs = zip(model.mutation_rates().tolist(), model.mutations, strict=True)
    return [{"rate": value, "expression": str(e.rate)} | ({"tag": e.tag} if e.tag else {}) for value, e in pairs]


def _model(
    whole: Attributes,
    vertices: list[tuple[str, Attributes]],
    edges: Iterable[tuple[str, str, Attributes]],
    directed: bool,
    growth: str,
    rate: str,
) -> Model:
    parameters = whole.get("parameters") or {}
    values = SettingValues(Model({"trait": 0}, parameters=parameters).settings)

    def read(own: Attributes, key: str, place: str) -> Any:
        if own.get(key) is None:
            raise ModelError(
                f"{place} has no attribute {key!r}; set it, or name one of its own: {join_names(own) or 'none'}."
            )
        try:
            # The expression stands unless the number was changed after it was written.
            if own.get("expression") and to_float(evaluate(parse(own["expression"], place).tree, values)) == own[key]:
                return own["expression"]
        except (KeyError, Undefined, ModelError):
            pass
        return own[key]

    grows = growth != "growth" or any(own.get(growth) is not None for _, own in vertices)
    traits = {name: read(own, growth, f"the vertex {name}") if grows else 0 for name, own in vertices}
    if len(traits) < len(vertices):
        raise ModelError("Two vertices have the same name as text; give each its own.")
    mutations = [
        Mutation(*ends, read(own, rate, f"the edge {source} -> {target}"), own.get("tag") or None)
        for source, target, own in edges
        for ends in [(source, target), (target, source)][: 2 - directed]
    ]
    time: Time = "discrete" if whole.get("time") == "discrete" else "continuous"
    model = Model(traits, mutations, parameters, whole.get("conditions"), str(whole.get("name") or ""), time=time)
    # A trait may have been taken out of the graph.
    for condition, own in [(None, whole.get("errors") or {}), *(whole.get("condition_errors") or {}).items()]:
        if condition is None or condition in model.condition_names:
            model = model.with_errors({k: v for k, v in own.items() if k in traits or k in parameters}, condition)
    return model
