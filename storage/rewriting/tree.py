"""DuckDB's own parse trees, as JSON. What differs between its releases is known here alone."""

import json
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from loopforest.storage.connection import Connection
from loopforest.storage.sql_text import literal

Node = dict[str, Any]
_NO_MEANING = ("query_location", "is_implicit")


class Unreadable(Exception):
    """The text has no tree, or its tree would not be written back as the same query."""


class Parser:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def query(self, text: str) -> Node:
        found = json.loads(self.value(f"json_serialize_sql({literal(text)})"))
        if found["error"] or len(found["statements"]) != 1:
            raise Unreadable
        node: Node = found["statements"][0]["node"]
        for each in list(nodes(node)):
            # DuckDB 1 would write the DOUBLE 1e0 as the DECIMAL 1.0.
            if each.get("class") == "CONSTANT" and each.get("value", {}).get("type", {}).get("id") == "DOUBLE":
                cast = json.loads(self._cast.replace("digits", repr(float(each["value"]["value"]))))
                overwrite(each, cast | {"alias": each["alias"]})
        return node

    @cached_property
    def _cast(self) -> str:
        return json.dumps(self.expression("'digits'::DOUBLE"))

    def faithful(self, text: str) -> Node:
        """A tree that means the same once it is text again."""
        query = self.query(text)
        if _meaning(self.query(self.text(query))) != _meaning(query):
            raise Unreadable
        return query

    def text(self, query: Node) -> str:
        whole = json.dumps({"error": False, "statements": [{"node": query}]})
        return str(self.value(f"json_deserialize_sql({literal(whole)})"))

    def expression(self, text: str) -> Node:
        node: Node = self.query(f"SELECT {text}")["select_list"][0]
        return node

    def table(self, text: str) -> Node:
        node: Node = self.query(f"FROM {text}")["from_table"]
        return node

    def expression_text(self, node: Node) -> str:
        return self.text(self.query("SELECT 1") | {"select_list": [node | {"alias": ""}]}).removeprefix("SELECT ")

    def replace(self, node: Node, text: str) -> None:
        overwrite(node, self.expression(text) | {"alias": node["alias"]})

    def value(self, expression: str) -> Any:
        return self.connection.execute(f"SELECT {expression}").fetchall()[0][0]


def overwrite(node: Node, other: Node) -> None:
    node.clear()
    node.update(other)


def children(node: Node | list[Any]) -> Iterator[Node]:
    for part in node.values() if isinstance(node, dict) else node:
        if isinstance(part, dict):
            yield part
        elif isinstance(part, list):
            yield from children(part)


def nodes(node: Node | list[Any]) -> Iterator[Node]:
    if isinstance(node, dict):
        yield node
    for child in children(node):
        yield from nodes(child)


def is_query(node: Node) -> bool:
    return "cte_map" in node


def arguments(function: Node) -> list[Node]:
    return function.get("children") or [each["expression"] for each in function.get("arguments", [])]


def qualifiers(node: Node) -> list[str]:
    """What stands before the name of a function or table."""
    if "qualified_name" in node:
        return list(node["qualified_name"]["path"][:-1])
    return [node[key] for key in ("catalog", "schema", "catalog_name", "schema_name") if node.get(key)]


def cte_body(entry: Node) -> Node:
    value = entry["value"]
    body: Node = value.get("query_node") or value["query"]["node"]
    return body


def folded(name: str) -> str:
    """DuckDB ignores the case of ASCII letters alone."""
    return name.encode().lower().decode()


def _meaning(part: Any) -> Any:
    if isinstance(part, dict):
        return {key: _meaning(value) for key, value in part.items() if not key.startswith(_NO_MEANING)}
    return list(map(_meaning, part)) if isinstance(part, list) else part
