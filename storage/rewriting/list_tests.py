"""Questions about a list of `forests`, answered from the hidden columns without building it.

In a full catalog, each possible member m of a list has a test T(m) on one hidden column, and the list holds just
those that pass. In a sample, `loops` holds every trait that is not in the short hidden list L. With M for the possible
members that equal a constant:

                    full catalog                        sample
    length          the sum of all T(m)                 the number of traits, less len(L)
    has any         T(m) OR ..., over M                 L lacks some of M
    has all         T(m) AND ..., over M                L has none of M
    has value x     some m has both T(m) and m = x      x is a trait, and is not in L

"Has all" also needs every constant to be a possible member. DuckDB itself works out M, so its casts and rules hold.
Where an outer join leaves no list, the hidden columns are NULL too, so each new test is NULL where the old one was.
"""

from collections.abc import Sequence
from itertools import compress
from typing import Protocol

from loopforest.storage.catalogs.relations import NEVER, Relations, hidden_name, possible_members
from loopforest.storage.rewriting.scopes import ListColumn, Statement
from loopforest.storage.samples.relations import LOOPLESS, SampleRelations, trait_type_statement
from loopforest.storage.sql_text import array, identifier


class ListTests(Protocol):
    """Each method takes and returns SQL, and exposes the columns that it needs. None says that it has no quick form."""

    def length(self) -> str:
        """Stand in for `len(list)`."""

    def has_any(self, function: str, constant: str) -> str | None:
        """Stand in for `function(list, constant)`, where the function is `list_contains` or `list_has_any`."""

    def has_all(self, constants: str) -> str | None:
        """Stand in for `list_has_all(list, constants)`."""

    def has_value(self, sought: str) -> str | None:
        """Stand in for `list_contains(list, sought)`, where what is sought differs from row to row."""


def list_tests(statement: Statement, list_column: ListColumn) -> ListTests:
    """Give the tests that suit the way in which the statement's relations are stored."""
    if isinstance(statement.relations, SampleRelations):
        return _SampledLoops(statement, statement.relations, list_column)
    return _PackedList(statement, statement.relations, list_column)


class _PackedList:
    """Any list of a full catalog."""

    def __init__(self, statement: Statement, relations: Relations, list_column: ListColumn) -> None:
        self.parser = statement.parser
        self.list_column = list_column
        self.members = possible_members(relations.binding, list_column.column)

    def length(self) -> str:
        return " + ".join(f"{test}::BIGINT" for test in self._expose_tests())

    def has_any(self, function: str, constant: str) -> str | None:
        matches = self._match_members(function, constant)
        return None if matches is None else " OR ".join(self._expose_tests(matches))

    def has_all(self, constants: str) -> str | None:
        matches = self._match_members("list_has_any", constants)
        if matches is None or not any(matches):
            return None
        needed = ", ".join(compress(self.members, matches))
        # Each constant must be a possible member. The count guards against one that equals two, as 1 does '1' and '01'.
        if (
            self.parser.value(f"list_has_all([{needed}], {constants}) AND len({constants}) >= {sum(matches)}")
            is not True
        ):
            return None
        return " AND ".join(self._expose_tests(matches))

    def has_value(self, sought: str) -> str | None:
        if self.list_column.column == "edges":
            return None
        # Unlike AND and OR, arithmetic passes on every NULL.
        terms = [
            f"({test}::TINYINT & list_contains([{member}], {sought})::TINYINT)"
            for member, test in zip(self.members, self._expose_tests(), strict=True)
        ]
        return f"({' | '.join(terms)}) = 1"

    def _match_members(self, function: str, constant: str) -> list[bool] | None:
        """Evaluate `function([member], constant)` for each possible member. Give None unless all are true or false."""
        if not self.members:
            return None
        calls = ", ".join(f"{function}([{member}], {constant})" for member in self.members)
        matches = self.parser.value(f"[{calls}]")
        return None if None in matches else list(matches)

    def _expose_tests(self, matches: Sequence[bool] | None = None) -> list[str]:
        """Return the test of each matching member, or of every member, as SQL. This exposes the columns they need."""
        tests = list(self.members.values())
        if matches is not None:
            tests = list(compress(tests, matches))
        if not tests:
            # A plain `false` would not be NULL where the list is.
            tests = [NEVER]
        columns = list(dict.fromkeys(test.column for test in tests))
        column_sql = dict(zip(columns, self.list_column.expose(columns), strict=True))
        return [f"({column_sql[test.column]} = {test.value})" for test in tests]


class _SampledLoops:
    """The list `loops` of a sample."""

    def __init__(self, statement: Statement, relations: SampleRelations, list_column: ListColumn) -> None:
        self.parser = statement.parser
        self.n_traits = relations.n_traits
        self.list_column = list_column

    def length(self) -> str:
        return f"{self.n_traits} - len({self._expose_loopless()})"

    def has_any(self, function: str, constant: str) -> str | None:
        if self._is_null(constant):
            return self._test_of_null(function, constant)
        return f"NOT list_has_all({self._expose_loopless()}, {self._matching_traits(function, constant)})"

    def has_all(self, constants: str) -> str | None:
        if self._is_null(constants):
            return self._test_of_null("list_has_all", constants)
        needed = self._matching_traits("list_has_any", constants)
        if not self.parser.value(f"list_has_all({needed}, {constants})"):
            # Some constant is no trait. A plain `false` would not be NULL where the list is.
            return f"len({self._expose_loopless()}) < 0"
        return f"NOT list_has_any({self._expose_loopless()}, {needed})"

    def has_value(self, sought: str) -> str | None:
        # A cast to an ENUM looks a name up by its hash, and unlike a subquery it may stand anywhere.
        trait_type = identifier(hidden_name("trait"))
        self.parser.connection.execute(trait_type_statement(trait_type, "stored.traits"))
        is_trait = f"TRY_CAST(({sought})::VARCHAR AS {trait_type}) IS NOT NULL"
        # Unlike AND, a comparison passes on every NULL.
        return f"({is_trait}) > list_contains({self._expose_loopless()}, {sought})"

    def _test_of_null(self, function: str, null: str) -> str:
        """The answer is NULL, except that some releases of DuckDB say that an empty list does not hold NULL."""
        return f"CASE WHEN {self.length()} = 0 THEN {function}([]::VARCHAR[], {null}) END"

    def _is_null(self, constant: str) -> bool:
        return bool(self.parser.value(f"({constant}) IS NULL"))

    def _matching_traits(self, function: str, constant: str) -> str:
        """Write the list of the traits for which `function([trait], constant)` holds."""
        names = self.parser.value(f"list(name) FROM stored.traits WHERE {function}([name], {constant})")
        return f"{array(names or [])}::VARCHAR[]"

    def _expose_loopless(self) -> str:
        [loopless] = self.list_column.expose([LOOPLESS])
        return loopless
