"""Reports the points at which a compiled objective raised."""

from .. import checks
from ..objectives import Objective
from .batch import Batch

_LEAKS = 2**20  # Numba does not free the arrays of a call that raises


def _described(batch: Batch, objective: Objective) -> tuple[str, Exception | None]:
    """Compiled code cannot say what went wrong, so Python goes over the first such point."""
    counts = batch.ledger.counts
    run = int((counts.failures > 0).byte().argmax())
    point = checks.reals("x", batch.ledger.trace.failed_point[run, batch.space.used])
    error = objective.error_at(point, run)
    cause = f"{type(error).__name__}: {error}" if error else "an error that Python does not repeat"
    share = f"{int(counts.failures.sum()):,} of {int(counts.evaluations.sum()):,} points"
    return f"{objective.label} raised at {share}, first at x = {point.tolist()[:12]} with {cause}", error


def refuse_leaks(batch: Batch, objective: Objective) -> None:
    if objective.allocates and int(batch.ledger.counts.failures.sum()) > _LEAKS:
        text, error = _described(batch, objective)
        raise ValueError(f"{text}. Each costs memory, so return NaN instead") from error


def report(batch: Batch, objective: Objective) -> str | None:
    """A warning's text if some points failed. If all did, that is an error."""
    counts = batch.ledger.counts
    if objective.sees_batches or not counts.failures.any():
        return None
    text, error = _described(batch, objective)
    if (counts.failures == counts.evaluations).all():
        raise ValueError(f"{text}. Where it has no value, return NaN instead") from error
    return f"{text}. These rank last; to mark a point as invalid, return NaN instead"
