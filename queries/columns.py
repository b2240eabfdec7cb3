"""Column names for values by trait."""

from collections import Counter
from collections.abc import Sequence


def labels(names: Sequence[str]) -> list[str]:
    """DuckDB ignores case in column names, so names that differ only by case also get their number."""
    alike = Counter(name.lower() for name in names)
    return [f"{name}_{number}" if alike[name.lower()] > 1 else name for number, name in enumerate(names)]
