"""DuckDB's own parse trees, as JSON. What differs between its releases is known here alone."""

import json
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from loopforest.storage.connection import Connection
from loopforest.storage.sql_text import literal

Node = dict[str, Any]
# Keys that start so say how a query was typed, not what it means.
_LAYOUT_KEYS = ("query_location", "is_implicit")


class Unreadable(Exception):
    """The text has no tree, or its tree would not be written back as the same query."""


class Parser:
    """Converts between SQL and trees, with DuckDB's `json_serialize_sql` and `json_deserialize_sql`."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def query(self, text: str) -> Node:
        """Parse a single query."""
        parsed = json.loads(self.value(f"json_serialize_sql({literal(text)})"))
        if parsed["error"] or len(parsed["statements"]) != 1:
            raise Unreadable
        query: Node = parsed["statements"][0]["node"]
        # DuckDB 1 would write the DOUBLE 1e0 back as the DECIMAL 1.0, so each becomes a cast from text.
        for constant in list(filter(_is_double_constant, walk(query))):
            digits = repr(float(constant["value"]["value"]))
            cast = json.loads(self._cast_template.replace("digits", digits))
            overwrite(constant, cast | {"alias": constant["alias"]})
        return query

    @cached_property
    def _cast_template(self) -> str:
        return json.dumps(self.expression("'digits'::DOUBLE"))

    def parse_faithfully(self, text: str) -> Node:
        """Parse a query, and raise `Unreadable` unless its tree means the same once it is text again."""
        query = self.query(text)
        if _without_layout(self.query(self.text(query))) != _without_layout(query):
            raise Unreadable
        return query

    def text(self, query: Node) -> str:
        """Write a query's tree as SQL."""
        document = json.dumps({"error": False, "statements": [{"node": query}]})
        return str(self.value(f"json_deserialize_sql({literal(document)})"))

    def expression(self, text: str) -> Node:
        """Parse one item of a SELECT."""
        node: Node = self.query(f"SELECT {text}")["select_list"][0]
        return node

    def table(self, text: str) -> Node:
        """Parse what follows FROM."""
        node: Node = self.query(f"FROM {text}")["from_table"]
        return node

    def expression_text(self, node: Node) -> str:
        """Write an expression's tree as SQL, without its alias."""
        query = self.query("SELECT 1")
        query["select_list"] = [node | {"alias": ""}]
        return self.text(query).removeprefix("SELECT ")

    def replace(self, node: Node, text: str) -> None:
        """Put another expression in the node's place, under the same alias."""
        overwrite(node, self.expression(text) | {"alias": node["alias"]})

    def value(self, expression: str) -> Any:
        """Evaluate an expression that reads no table."""
        return self.connection.execute(f"SELECT {expression}").fetchall()[0][0]


def overwrite(node: Node, other: Node) -> None:
    """Change a node in place, so that its parent need not be known."""
    node.clear()
    node.update(other)


def children(node: Node | list[Any]) -> Iterator[Node]:
    """Yield the nodes directly under a node, or in a list."""
    for part in node.values() if isinstance(node, dict) else node:
        if isinstance(part, dict):
            yield part
        elif isinstance(part, list):
            yield from children(part)


def walk(node: Node | list[Any]) -> Iterator[Node]:
    """Yield a node and all that lie under it, parents first."""
    if isinstance(node, dict):
        yield node
    for child in children(node):
        yield from walk(child)


def is_query(node: Node) -> bool:
    return "cte_map" in node


def arguments(function: Node) -> list[Node]:
    """Return the arguments of a call, which DuckDB's releases keep under different keys."""
    return function.get("children") or [argument["expression"] for argument in function.get("arguments", [])]


def has_modifier(query: Node, modifier_type: str) -> bool:
    return any(modifier["type"] == modifier_type for modifier in query["modifiers"])


def _is_double_constant(node: Node) -> bool:
    return bool(node.get("class") == "CONSTANT" and node.get("value", {}).get("type", {}).get("id") == "DOUBLE")


def string_value(node: Node) -> str | None:
    """Return the text of a string constant, and None for any other node."""
    if node.get("class") != "CONSTANT":
        return None
    if "literal" in node:
        return str(node["literal"]["text"]) if node["literal"]["kind"] == "STRING" else None
    value = node["value"]
    return value.get("value") if value["type"]["id"] == "VARCHAR" else None


def qualifiers(node: Node) -> list[str]:
    """Return the names that stand before that of a function or table, such as its schema."""
    if "qualified_name" in node:
        return list(node["qualified_name"]["path"][:-1])
    return [node[key] for key in ("catalog", "schema", "catalog_name", "schema_name") if node.get(key)]


def cte_body(entry: Node) -> Node:
    value = entry["value"]
    body: Node = value.get("query_node") or value["query"]["node"]
    return body


def fold_case(name: str) -> str:
    """Put a name in lower case as DuckDB does to compare it, which is for ASCII letters alone."""
    return name.encode().lower().decode()


def _without_layout(part: Any) -> Any:
    if isinstance(part, dict):
        return {key: _without_layout(value) for key, value in part.items() if not key.startswith(_LAYOUT_KEYS)}
    return list(map(_without_layout, part)) if isinstance(part, list) else part
