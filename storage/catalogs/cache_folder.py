"""Catalogs that are built on first use, one for each graph whatever its names, order and rates."""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import platformdirs

from loopforest.engine.errors import CatalogError, notify
from loopforest.engine.forests.isomorphism import canonical_form
from loopforest.engine.forests.limits import Limits
from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.models.model import Model
from loopforest.storage.catalogs.binding import bind
from loopforest.storage.catalogs.catalog import Catalog, open_catalog
from loopforest.storage.catalogs.planning import NoRoom, check_room
from loopforest.storage.catalogs.record import FORMAT_VERSION, DamagedCatalog, Record
from loopforest.storage.locks import file_lock, remove_abandoned
from loopforest.storage.staging import WriteError

# Nothing else in the folder is ever listed or removed.
_ENTRY_NAME = re.compile(r"[0-9a-f]{20}-(full|[0-9a-f]{12})\.v\d+\.duckdb")


def cache_folder() -> Path:
    return Path(os.environ.get("LOOPFOREST_CACHE") or platformdirs.user_cache_dir("loopforest")).expanduser()


def entries() -> list[Path]:
    try:
        return sorted(path for path in cache_folder().iterdir() if _ENTRY_NAME.fullmatch(path.name))
    except OSError:
        return []


def clear() -> None:
    """Remove every entry, and what killed builds left."""
    for path in entries():
        path.unlink(missing_ok=True)
    drafts = cache_folder().glob(".*.partial-*")
    remove_abandoned(draft for draft in drafts if _ENTRY_NAME.match(draft.name.removeprefix(".")))
    for lock in cache_folder().glob("*.lock"):
        if _ENTRY_NAME.fullmatch(lock.stem):
            with suppress(OSError), file_lock(lock, wait=False):
                lock.unlink()


def discard(fault: DamagedCatalog) -> None:
    """Remove a damaged entry, and tell the user."""
    path = Path(fault.path)
    notify(f"The cached catalog {path.name} is damaged ({fault.reason}), so it is discarded and built anew if needed.")
    with suppress(OSError):
        path.unlink()


def find(model: Model, needed: Limits) -> Catalog | None:
    """Open the smallest entry that holds every forest within the limits, if there is one."""
    prefix = _graph_key(model.graph)
    sizes = {}
    for path in entries():
        with suppress(OSError):
            if path.name.startswith(prefix) and path.name.endswith(f".v{FORMAT_VERSION}.duckdb"):
                sizes[path] = path.stat().st_size
    for path in sorted(sizes, key=sizes.__getitem__):
        try:
            with ExitStack() as close_on_failure:
                catalog = close_on_failure.enter_context(open_catalog(path))
                bind(catalog.record, model, path, needed)
                close_on_failure.pop_all()
                return catalog
        except DamagedCatalog as fault:
            discard(fault)
        except CatalogError:
            continue
    return None


@contextmanager
def build_entry(record: Record) -> Iterator[Catalog]:
    """Build and open an entry, unless another process builds it first. Without a writable cache it is temporary."""
    from loopforest.storage.catalogs.writer import write_catalog

    name = f"{_graph_key(record.model.graph)}-{_limits_key(record)}.v{FORMAT_VERSION}.duckdb"
    path = cache_folder() / name
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with _build_lock(path.with_name(name + ".lock")):
                catalog = find(record.model, record.limits)
                if catalog is None:
                    write_catalog(record, path, force=True)
                    catalog = open_catalog(path)
        except (OSError, WriteError, NoRoom):
            check_room(record, Path(tempfile.gettempdir(), name))
            notify(f"The cache {path.parent} cannot be written, so this catalog is not kept. Set LOOPFOREST_CACHE.")
            path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="loopforest-"))) / name
            write_catalog(record, path, force=False)
            catalog = open_catalog(path)
        yield stack.enter_context(catalog)


@contextmanager
def _build_lock(lock: Path) -> Iterator[None]:
    """Wait for other builds of the same entry, and leave no lock file behind.

    Removing the lock can at worst let two processes build at once, and each publishes a whole file.
    """
    with file_lock(lock):
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def _limits_key(record: Record) -> str:
    if not record.partial:
        return "full"
    limits = record.limits
    allowances = [budget.most for budget in limits.budgets]
    form = canonical_form(record.model.graph, limits).form
    return _digest((limits.min_loops, limits.max_loops, allowances, form))[:12]


def _graph_key(graph: BasicGraph) -> str:
    return _digest(canonical_form(graph).form)[:20]
