"""The checkpoint folder of `minimize` and `pareto`: the latest state, and the calls that came after it."""

import hashlib
import logging
import os
import pickle
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from .. import checks, folders
from ..fingerprints import fingerprint
from ..objectives import Objective
from ..objectives.call_log import CallLog
from ..objectives.written import keeping_random_state
from ..versions import Format
from . import checkpoint, verification
from .query import Query
from .routes import Route
from .session import Session

FORMAT = Format("run")
MANIFEST = "run.json"
STATE = "state.pt"
CALLS = "calls.jsonl"
_FIELDS = {"seed": range(2**63), "x0": str, "function": str}
_SAVING_SHARE = 0.02  # of the time, at most, goes into saving the state
_SAME = 1e-4  # of a run's values. Another batch or device rounds differently

log = logging.getLogger("qtorch")


def _digest(x0: Any) -> str:
    return "" if x0 is None else hashlib.sha256(checks.reals("x0", x0).astype("<f8").tobytes()).hexdigest()


class Keeper:
    """A folder that holds no work yet is no obstacle to another call."""

    def __init__(self, folder: Path, fun: object, seed: int | None, x0: Any) -> None:
        self._folder = folder
        self.calls = CallLog(folder / CALLS)
        self._state = self._stored_state()
        ours = {"seed": checks.seed_or_new(seed), "x0": _digest(x0), "function": fingerprint(fun)}
        if self._state is None and not self.calls.size:
            folders.write_manifest(folder / MANIFEST, FORMAT, ours)
        stored = folders.read_manifest(folder / MANIFEST, FORMAT, lambda plan: folders.has(plan, _FIELDS))
        if seed is not None and stored["seed"] != ours["seed"]:
            raise ValueError(f"{folder} holds a different search: its seed is {stored['seed']}")
        if stored["x0"] != ours["x0"]:
            raise ValueError(f"{folder} holds a different search: it has another x0")
        self.seed: int = stored["seed"]
        self._may_differ = stored["function"] != ours["function"]
        self._in_python = False
        self._due = 0.0  # when the state is next saved

    def _stored_state(self) -> Mapping[str, Any] | None:
        if (self._folder / MANIFEST).exists():  # it must be ours, and of a version that we read
            folders.read_manifest(self._folder / MANIFEST, FORMAT, lambda _: True)
        if not (path := self._folder / STATE).exists():
            return None
        try:
            state = torch.load(path, map_location="cpu", weights_only=True)
            if (
                type(state["calls"]) is not int
                or state["calls"] < 0
                or state["skipped"].shape != (state["runs"],)
            ):
                raise ValueError
            return state if state["evaluations"].any() or self.calls.size else None
        except (
            pickle.UnpicklingError,
            RuntimeError,
            EOFError,
            OSError,
            LookupError,
            AttributeError,
            TypeError,
            ValueError,
        ):
            raise ValueError(
                f"{path} is damaged. Without it the search starts again, and makes no call that {CALLS} holds"
            ) from None

    def route_for(self, route: Route, query: Query) -> Route:
        """That which the stored search had come to."""
        state = self._state or {}
        if state.get("dtype") == str(torch.float64) and route.may_widen:
            route = route.widened()
        return route.prepared(query).in_python() if state.get("in_python") else route

    def resume(self, session: Session, route: Route) -> None:
        self._in_python = route.is_in_python
        if self._state is None:
            self.calls.read_from(0)
            self.save(session)  # so that the calls to come are known to be this search's
            return
        try:
            if session.batch.algorithm._finds_fronts:
                session.expect(checks.whole("objectives", self._state.get("objectives", 2), 2, 10))
            state = checkpoint.checked(session.batch, self._state)
        except ValueError as error:
            raise ValueError(f"{self._folder} holds a different search: {error}") from None
        if breach := verification.breach(state, route.constraints, session.batch.space, session.device):
            raise ValueError(f"{self._folder} holds a search with other constraints: {breach}")
        if self._may_differ:
            self._check_function(state, session, route.objective)
        session.restore(state)
        session.batch.skipped = state["skipped"].to(session.batch.device)
        self.calls.read_from(state["calls"])

    def _check_function(self, state: Mapping[str, Any], session: Session, objective: Objective) -> None:
        """It is tried at the best points, unless each call is costly."""
        if objective.pays_per_point:
            log.warning(
                "qtorch: %s, or what it reads, has changed since %s was begun; old and new calls are pooled",
                objective.label,
                self._folder,
            )
            return
        batch = session.batch
        stored = state["best_value"]
        is_known = (state["best_violation"] == 0) & stored.isfinite()
        if not is_known.any():
            return
        points = state["best_point"][:, None, batch.space.used].to(session.device)
        points = points.where(is_known[:, None, None].to(session.device), session.ask()[:, :1])
        evaluate = objective.evaluator(batch.runs, batch.dtype)
        with keeping_random_state():
            now, again = (
                session.request.sign * evaluate(points.clone(), None).values[:, 0].cpu() for _ in range(2)
            )
        scale = stored.abs() + (state["history"][:, 0] - stored).abs().nan_to_num(0, 0)
        differs = is_known & ~((now - stored).abs() <= _SAME * scale)
        if differs.any() and torch.equal(now.nan_to_num(), again.nan_to_num()):  # noise can excuse anything
            raise ValueError(
                f"{self._folder} holds a search of another function: this one has another value at the best "
                f"point of run {int(differs.byte().argmax())}"
            )

    def save(self, session: Session) -> None:
        """Between two steps."""
        started = time.monotonic()
        batch = session.batch
        skipped = torch.as_tensor(batch.skipped, device="cpu").expand(batch.runs).clone()
        state = checkpoint.save(batch) | {
            "calls": self.calls.start,
            "skipped": skipped,
            "in_python": self._in_python,
        }
        folders.write_whole(self._folder / STATE, lambda file: torch.save(state, file))
        self._due = started + (time.monotonic() - started) / _SAVING_SHARE

    def save_if_due(self, session: Session) -> None:
        if time.monotonic() >= self._due:
            self.save(session)

    def forget(self) -> None:
        """The state came from a route that does not give what the user's code gives."""
        self._state = None


@contextmanager
def kept(
    folder: str | os.PathLike[str] | None, fun: object, seed: int | None, x0: Any
) -> Iterator[Keeper | None]:
    if folder is None:
        yield None
        return
    if not isinstance(folder, str | os.PathLike):
        raise ValueError(f"checkpoint must be the path of a folder, not {folder!r}")
    path = Path(folder).expanduser().absolute()
    with folders.claimed(path / MANIFEST, "search of minimize or pareto", "search"):
        yield Keeper(path, fun, seed, x0)
