"""Say how good an answer from a sample is, and refuse one that would be noise.

A share p is estimated as Σ s·1[A] / Σ s over N draws with the signs s. To first order its variance is
E[(1[A] - p)²] / effective, where effective = (Σ s)² / N and the mean is over the draws, whatever their sign.

Without negative draws that mean is p (1 - p), so at most 1/4. With the mean sign m, and for p up to 1/2, it is largest
if A holds all the negative draws: (1 - m) + (3m - 2) p + (1 - 2m) p². The maximum of that over p is m² / (8m - 4) if
m > 2/3, and otherwise 1 - m. A share over 1/2 has the error of its complement.
"""

import math
from collections.abc import Collection, Sequence

from loopforest.engine.errors import QueryError, counted, join_names
from loopforest.engine.options import Option
from loopforest.storage.samples.record import RootDraws, SampleRecord

# An event that is expected three times fails to show in one sample of twenty.
_DRAWS_TO_SHOW = 3
# With fewer effective draws, the sum of the signs is within three standard errors of 0.
_MIN_EFFECTIVE = 9
# Signs that leave less than this share of the draws cancel nearly all, unless what is left is ample.
_MIN_EFFECTIVE_PER_DRAW = 0.04
_AMPLE_EFFECTIVE = 100


def sample_notices(
    record: SampleRecord,
    *,
    reads_forests: bool,
    reads_pathways: bool,
    reads_weight: bool,
    roots: Collection[str] | None = None,
) -> list[str]:
    """Give the notices for a query on a sample. With `roots`, they speak only of those.

    A query that reads `weight` is refused where signs cancel nearly all.
    """
    if not (reads_forests or reads_pathways or reads_weight):
        return []
    draws = [entry for entry in record.draws if entry.drawn and (roots is None or entry.root in roots)]
    notices = list(record.notices)
    if reads_weight:
        _refuse_cancelled(draws)
    if reads_forests or reads_weight:
        notices.append(_forests_notice(record, draws))
    if reads_pathways:
        notices.append(_pathways_notice(record))
    dying_roots = [root for root in record.dying_roots if roots is None or root in roots]
    return notices + _dying_notices(record.anchor, dying_roots)


def build_notices(record: SampleRecord) -> list[str]:
    """Give the notices for a sample that was just stored. In plain DuckDB, nothing will warn of these."""
    notices = [*record.notices, *_dying_notices(record.anchor, record.dying_roots)]
    cancelled = [entry for entry in record.draws if signs_cancel(entry)]
    if cancelled:
        notices.append(f"{_cancelled_reason(cancelled)} `pathways` has no signs, and is not affected.")
    return notices


def _dying_notices(anchor: str, dying_roots: Sequence[str]) -> list[str]:
    if not dying_roots:
        return []
    return [f"{no_forests_reason(anchor, dying_roots)} The sample has no rows there."]


def no_forests_reason(anchor: str, dying_roots: Sequence[str]) -> str:
    return f"No chain of mutations leads from the anchor {anchor} to {join_names(dying_roots, 6)}."


def share_error(draws: RootDraws) -> float:
    """Give the largest standard error that a share between 0 and 1 of this root's weight can have."""
    mean_sign = abs(draws.net) / draws.drawn
    variance = mean_sign**2 / (8 * mean_sign - 4) if mean_sign > 2 / 3 else 1 - mean_sign
    return math.sqrt(variance / draws.effective)


def total_error(draws: RootDraws) -> float:
    """Give the relative standard error of the sum of all this root's weights. Only signs make it uncertain."""
    return math.sqrt(1 / draws.effective - 1 / draws.drawn)


def signs_cancel(draws: RootDraws) -> bool:
    """Say whether so little is left of a root's signed draws that sums of their weights are noise."""
    if not draws.negative:
        return False
    if draws.net <= 0 or draws.effective < _MIN_EFFECTIVE:
        return True
    return draws.effective < min(_AMPLE_EFFECTIVE, _MIN_EFFECTIVE_PER_DRAW * draws.drawn)


def _refuse_cancelled(draws: Sequence[RootDraws]) -> None:
    cancelled = [entry for entry in draws if signs_cancel(entry)]
    if not cancelled:
        return
    remedies = f"Query `pathways`, which has no signs, or a full catalog, or try a larger {Option('sample')}"
    if len(cancelled) < len(draws):
        remedies += f", or choose other roots with {Option('roots')}"
    raise QueryError(f"{_cancelled_reason(cancelled)} {remedies}.")


def _cancelled_reason(cancelled: Sequence[RootDraws]) -> str:
    worst = min(cancelled, key=lambda entry: entry.effective)
    roots = "the root" if len(cancelled) == 1 else "the roots"
    return (
        f"Positive and negative forests cancel nearly all for {roots} "
        f"{join_names((entry.root for entry in cancelled), 6)}, so sums of `weight` would be noise: "
        f"{worst.negative:,} of the {worst.drawn:,} draws for {worst.root} are negative."
    )


def _forests_notice(record: SampleRecord, draws: Sequence[RootDraws]) -> str:
    opening = (
        f"This is an estimate from {record.scope()} (seed {record.seed}). "
        "`weight` also stands for the forests that were not drawn, and count(*) counts only rows."
    )
    if not draws:
        return opening
    cancelled = [entry for entry in draws if signs_cancel(entry)]
    if cancelled:
        return f"{opening} {_cancelled_reason(cancelled)}"
    worst = min(draws, key=lambda entry: entry.effective)
    precision = _precision_sentence(share_error(worst), worst.effective)
    if not worst.negative:
        return f"{opening} {precision}"
    return (
        f"{opening} Negative forests leave {worst.effective:,.0f} effective draws for {worst.root}, whose total weight "
        f"has a standard error of {100 * total_error(worst):.2g}%. {precision}"
    )


def _pathways_notice(record: SampleRecord) -> str:
    paths = counted(record.size, "path")
    return (
        f"`pathways` is an estimate from a sample of {paths} from {record.anchor} to a root (seed {record.seed}). "
        + _precision_sentence(0.5 / math.sqrt(record.size), record.size)
    )


def _precision_sentence(standard_error: float, effective: float) -> str:
    smallest_share = _DRAWS_TO_SHOW / effective
    unseen = "any share" if smallest_share >= 1 else f"one under about {smallest_share:.2g}"
    return f"A share of a root has a standard error of at most {standard_error:.2g}, and {unseen} may show as 0."
