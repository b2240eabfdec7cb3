"""Check a request for a sample, and draw it: for one query, or into a file."""

from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from loopforest.engine.errors import CatalogError, QueryError
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.options import Option
from loopforest.queries.filters import whole_number
from loopforest.queries.samples.notices import no_forests_reason
from loopforest.queries.samples.sampler import Sampler, make_sampler
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.progress import track_share
from loopforest.storage.provenance import versions
from loopforest.storage.samples.record import SampleRecord
from loopforest.storage.samples.sample import OpenSample
from loopforest.storage.samples.writer import temporary_sample, write_sample
from loopforest.storage.staging import check_target

# Up to here a double holds every count of draws exactly.
_MAX_DRAWS = 2**53


@dataclass(frozen=True)
class SampleRequest:
    """`size` draws for each root. Without `roots` that is every trait, and without `anchor` the one `solve` takes."""

    size: int
    seed: int = 0
    roots: tuple[str, ...] | None = None
    anchor: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", whole_number(self.size, str(Option("sample")), 1))
        object.__setattr__(self, "seed", whole_number(self.seed, str(Option("seed"))))


def draw_sample(
    model: Model,
    request: SampleRequest,
    *,
    forests: bool,
    paths: bool,
    mean_fitness: Rate | None = None,
    max_forests: int = MAX_FORESTS,
) -> OpenSample:
    """Draw forests, paths or both into a temporary sample. Their rows are those that `store_sample` would write."""
    record, sampler = _plan(model, request, max_forests, mean_fitness)
    return temporary_sample(record, sampler, forests=forests, paths=paths)


def store_sample(model: Model, request: SampleRequest, path: Path, *, force: bool, max_forests: int) -> SampleRecord:
    """Draw forests and paths into a file."""
    check_target(path, force)
    record, sampler = _plan(model, request, max_forests)
    if not record.living_roots:
        reason = no_forests_reason(record.anchor, record.dying_roots)
        raise CatalogError(f"{reason} There is nothing to draw; choose another {Option('roots')}.")
    return write_sample(record, sampler, path, force)


def _plan(
    model: Model, request: SampleRequest, max_forests: int, mean_fitness: Rate | None = None
) -> tuple[SampleRecord, Sampler]:
    """Describe the sample before any of it is drawn. What can be refused without solving the model is refused first."""
    roots = _root_numbers(model, request)
    _check_draws(request.size, len(roots), whole_number(max_forests, "max_forests"))
    with track_share("Solving"):
        sampler = make_sampler(model, request.anchor, mean_fitness)
    record = SampleRecord(
        model=model,
        anchor=model.traits[sampler.anchor],
        roots=tuple(model.traits[root] for root in roots),
        dying_roots=tuple(model.traits[root] for root in roots if not sampler.reaches(root)),
        size=request.size,
        seed=request.seed,
        notices=sampler.notices,
        versions=versions(),
    )
    return record, sampler


def _root_numbers(model: Model, request: SampleRequest) -> list[int]:
    """Give the roots once each and in the model's order, so that ids do not depend on how they were listed."""
    n_traits = len(model.traits)
    if request.roots is None:
        if n_traits > MAX_TRAITS:
            raise QueryError(
                f"The model has {n_traits:,} traits, and a sample takes them all as roots only up to {MAX_TRAITS}. "
                f"Name the traits that you ask about with {Option('roots')}."
            )
        return list(range(n_traits))
    if not request.roots:
        raise QueryError(f"{Option('roots')} is empty; name at least one trait to draw forests for.")
    return sorted({model.trait_number(root, "roots") for root in request.roots})


def _check_draws(size: int, n_roots: int, max_forests: int) -> None:
    draws = size * n_roots
    sample = Option("sample")
    if draws > _MAX_DRAWS:
        raise CatalogError(
            f"{sample} is {Decimal(size):.3g}, which could never be drawn. "
            "A million draws give a share to within about 0.001."
        )
    if draws <= max_forests:
        return
    limit = Option("max_forests", placeholder=f"{max_forests:,}")
    if n_roots == 1:
        raise CatalogError(f"{sample} is {size:,}, more than {limit}. Lower it, or raise {Option('max_forests')}.")
    raise CatalogError(
        f"{size:,} draws for each of {n_roots:,} roots are {draws:,} forests, more than {limit}. "
        f"Lower {sample}, choose fewer roots with {Option('roots')}, or raise {Option('max_forests')}."
    )
