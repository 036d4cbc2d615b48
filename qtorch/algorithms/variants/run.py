"""What a variant's methods are handed: the run, its members, and a generation's trials."""

from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from qtorch_kernels.variants.formulas import Kind, Node
from qtorch_kernels.variants.state import IMPROVED, LEAST_SIZE, REFUSED

from ... import checks
from ...tracing.symbols import UntraceableError
from .memory import Place, Table, entries_of
from .values import Column, Number, Trace, Vector

_SCOPES = ("individual", "quaternion", "coordinate")


@dataclass
class Findings:
    """What the methods of one variant have been seen to use."""

    memory: dict[str, Place] = field(default_factory=dict)
    inherited: list[str] = field(default_factory=list)  # the members' settings
    carried: list[str] = field(default_factory=list)  # the trials' settings, those first
    uses: set[str] = field(default_factory=set)  # of "archive", "elite" and "ranks"
    least_size: int = LEAST_SIZE


class Member(Vector):
    """A vector with a `value`, a `violation`, a `rank`, and the settings that `start` gave all members."""

    description = "a member"

    def __init__(self, run: "Run", position: Node, ranked_by: str | None, is_own_lane: bool = False) -> None:
        at = "tile" if is_own_lane else "{}"
        operands = () if is_own_lane else (position,)
        code = f"quaternion.member(state.members, block, {at})"
        nodes = Vector.of_quaternion(run._trace, code, *operands, inner=True).nodes
        vars(self).update(graph=run._trace, nodes=nodes, _run=run, _position=position, _ranked_by=ranked_by)
        vars(self).update(_at=at, _operands=operands, _settings={})

    def _entry(self, code: str) -> Number:
        return self.graph.number(code.replace("@", self._at), *self._operands)

    @property
    def value(self) -> Number:
        return self._entry("state.values[@]")

    @property
    def violation(self) -> Number:
        return self._entry("state.violations[@]")

    @property
    def rank(self) -> Number:
        if self._ranked_by is None:
            raise UntraceableError("a member that may be from the archive has no rank")
        self._run._findings.uses.add(self._ranked_by)
        return self._entry("state.ranks[@]")

    def __getattr__(self, name: str) -> Any:
        if name in self._settings:
            return self._settings[name]
        if name in (inherited := self._run._findings.inherited):
            return self._entry(f"state.inherited[{inherited.index(name)}, @]")
        try:
            return super().__getattr__(name)
        except AttributeError:
            raise AttributeError(
                f"a member has no {name!r}; set it on the parent first, or in start as run.population.{name}"
            ) from None

    def __setattr__(self, name: str, value: object) -> None:
        if self is not self._run._parent:
            raise UntraceableError("only the parent takes settings, which go with its trial")
        require_free(name, Member, Trials)
        self._settings[name] = Number(self.graph, self.graph.single(value, f"the setting {name}"))


def require_free(name: str, *kinds: type) -> None:
    if name.startswith("_") or name in ("graph", "nodes") or any(hasattr(kind, name) for kind in kinds):
        raise UntraceableError(f"the name {name!r} is taken; choose another")


class Pool:
    """The population, or the elite. `pool[k]` is its member of rank k, from 0 for the best."""

    _run: "Run"
    _is_elite: bool
    _span: str  # the code for its first position and its size

    def __init__(self, run: "Run", is_elite: bool) -> None:
        span = "states.elite_start(run), state.elite_size" if is_elite else "0, state.size"
        vars(self).update(_run=run, _is_elite=is_elite, _span=span)

    def _member(self, code: str, *operands: Node, is_ranked: bool = True) -> Member:
        run = self._run
        run._require("trial", "draw a member")
        if self._is_elite:
            run._findings.uses.add("elite")
        ranked_by = "elite" if self._is_elite else "ranks"
        return Member(
            run, run._trace.node(code, *operands, kind=Kind.INDEX), ranked_by if is_ranked else None
        )

    def _sorted(self, code: str, *operands: Node) -> Member:
        self._run._findings.uses.add("elite" if self._is_elite else "ranks")
        return self._member(code, *operands)

    def random(self, *others: Member, archive: bool = False) -> Member:
        """Any but those others. With `archive`, the beaten parents are drawn among too."""
        if not all(isinstance(each, Member) for each in others):
            raise UntraceableError("random takes the members that must not be drawn")
        if archive and self._is_elite:
            raise UntraceableError("the archive goes with the population, not with the elite")
        findings = self._run._findings
        findings.least_size = max(findings.least_size, len(others) + 1)
        findings.uses.update(["archive"] * bool(archive))
        name = "of_elite" if self._is_elite else "of_population_or_archive" if archive else "of_population"
        code = f"pieces.{name}(run, {{}}, ({'{}, ' * len(others)}))"
        positions = (each._position for each in others)
        return self._member(code, self._run._trace.word(), *positions, is_ranked=not archive)

    def pbest(self, p: object) -> Member:
        """Any of its best share p, which is at least two."""
        trace = self._run._trace
        return self._sorted(
            f"pieces.among_best(run, {self._span}, {{}}, {{}})", trace.word(), trace.single(p, "p")
        )

    def __getitem__(self, rank: object) -> Member:
        if isinstance(rank, int) and rank < 0:
            rank = self._run.size + rank
        return self._sorted(
            f"pieces.at_rank(run, {self._span}, {{}})", self._run._trace.single(rank, "a rank")
        )

    def __iter__(self) -> NoReturn:
        raise UntraceableError("it cannot loop over the members; draw some, or take them by rank")

    def __setattr__(self, name: str, value: object) -> None:
        self._run._require("start", "give all members a setting")
        require_free(name, Member, Trials)
        self._run._first_settings[name] = self._run._trace.single(value, f"the setting {name}")


class Trials:
    """A generation's trials. Each attribute has a number for each, and `trials[condition]` selects some."""

    def __init__(self, run: "Run", chosen: Node | None = None) -> None:
        self._run = run
        self._chosen = chosen or run._trace.node("cast(lane(tile) < count, like)", inner=True)

    def _column(self, code: str) -> Column:
        return Column(self._run._trace, self._run._trace.node(code, inner=True), self._chosen)

    @property
    def gain(self) -> Column:
        return self._column("state.gains[tile]")

    @property
    def value(self) -> Column:
        return self._column("run.scores.values[tile]")

    @property
    def improved(self) -> Column:
        return self._column(f"cast(state.outcomes[tile] == {IMPROVED}, like)")

    @property
    def accepted(self) -> Column:
        return self._column(f"cast(state.outcomes[tile] != {REFUSED}, like)")

    @property
    def count(self) -> Number:
        return self.gain._count()

    def __getitem__(self, condition: object) -> "Trials":
        return Trials(self._run, self.gain[condition].chosen)

    def __bool__(self) -> bool:
        return bool(self.count)

    def __iter__(self) -> NoReturn:
        raise UntraceableError("it cannot loop over the trials; use arithmetic on all of them, and .sum()")

    def __len__(self) -> int:
        raise UntraceableError("len() would need a plain number; use trials.count")

    def __getattr__(self, name: str) -> Column:
        carried = self._run._findings.carried
        if name not in carried:
            known = ", ".join([*carried, "gain", "value", "improved", "accepted", "count"])
            raise AttributeError(
                f"trials have no {name!r}, only {known}; trial gives them settings, as x.{name}"
            )
        return self._column(f"state.carried[{carried.index(name)}, tile]")


class Run:
    """One run, as one of the methods sees it. What `start` sets on it is its memory."""

    def __init__(self, trace: Trace, method: str, findings: Findings) -> None:
        tables = {
            name: Table(trace, name, place, method == "adapt") for name, place in findings.memory.items()
        }
        vars(self).update(_trace=trace, _method=method, _findings=findings, _tables=tables, _parent=None)
        vars(self).update(_first_memory={}, _first_settings={})

    def _require(self, method: str, action: str) -> None:
        if self._method != method:
            raise UntraceableError(f"only {method} may {action}")

    def __getattr__(self, name: str) -> Any:
        if name in self._first_memory:
            return self._first_memory[name]
        if name not in self._tables:
            known = [*self._tables, *(each for each in vars(Run) if not each.startswith("_"))]
            checks.one_of("attribute of the run", name, known)
        return self._tables[name] if self._findings.memory[name].is_list else self._tables[name][0]

    def __setattr__(self, name: str, value: object) -> None:
        require_free(name, Run)
        if self._method == "start":
            entries = entries_of(value)
            for each in entries or [value]:
                self._trace.single(each, f"run.{name}" if entries is None else f"an entry of run.{name}")
            self._first_memory[name] = value if entries is None else entries
        elif name in self._tables:
            self._tables[name].assign(value)
        else:
            raise UntraceableError(f"start must give run.{name} its first value")

    # Where it stands.

    @property
    def dim(self) -> Number:
        return self._trace.number("cast(run.box.dim, like)")

    @property
    def first_size(self) -> Number:
        return self._trace.number("cast(run.quota.batch, like)")

    @property
    def size(self) -> Number:
        return self._trace.number("cast(state.size if state.size else run.quota.batch, like)")

    @property
    def generation(self) -> Number:
        return self._trace.number("cast(run.stream.generation, like)")

    @property
    def evaluations(self) -> Number:
        return self._trace.number("cast(run.terms.evaluations[0], like)")

    @property
    def progress(self) -> Number:
        return self.evaluations / self._trace.number("cast(run.quota.budget, like)")

    # Members and vectors.

    @property
    def population(self) -> Pool:
        return Pool(self, is_elite=False)

    @property
    def elite(self) -> Pool:
        return Pool(self, is_elite=True)

    def _loaded(self, table: str) -> Vector:
        self._require("trial", "use vectors")
        return Vector.of_quaternion(self._trace, f"quaternion.load({table}, block)", inner=True)

    @property
    def best(self) -> Vector:
        return self._loaded("run.best")

    @property
    def low(self) -> Vector:
        return self._loaded("run.box.low")

    @property
    def high(self) -> Vector:
        return self._loaded("run.box.high")

    @property
    def coordinate(self) -> Vector:
        self._require("trial", "use vectors")
        codes = (f"cast(pieces.coordinate(run, block, {k}), like)" for k in range(4))
        return Vector(self._trace, [self._trace.node(each, inner=True) for each in codes])

    def quaternion(self, w: object, x: object, y: object, z: object) -> Vector:
        """The vector whose quaternions have these components. Of a vector it takes the same component."""
        self._require("trial", "use vectors")
        parts = [self._trace.of(each) for each in (w, x, y, z)]
        nodes = [each.nodes[k] if isinstance(each, Vector) else each.node for k, each in enumerate(parts)]
        return Vector(self._trace, nodes)

    # Random numbers. `per` says for what each is drawn anew.

    def _is_inner(self, per: str, scopes: tuple[str, ...] = _SCOPES) -> bool:
        if is_inner := checks.one_of("per", per, scopes) != "individual":
            self._require("trial", f"draw for each {per}")
        return is_inner

    def _drawn(self, per: str, code: str, *operands: object) -> Any:
        """`code` takes a word and the operands."""
        trace = self._trace
        is_inner = self._is_inner(per)
        words = [trace.word(is_inner) for _ in range(4 if per == "coordinate" else 1)]
        word = Vector(trace, (words * 4)[:4]) if is_inner else Number(trace, words[0])
        values = [word, *map(trace.of, operands)]
        if not is_inner:
            for each in operands:
                trace.single(each, "with per='individual', an argument")
        return word.combined(code, values)

    def uniform(self, low: object = 0.0, high: object = 1.0, *, per: str = "individual") -> Any:
        share = self._drawn(per, "philox.unit({}, like)")
        return low + (high - low) * share  # type: ignore[operator]

    def integer(self, count: object, *, per: str = "individual") -> Any:
        """One of 0 to count − 1."""
        return self._drawn(per, "pieces.integer({}, {})", count)

    def normal(self, mean: object = 0.0, deviation: object = 1.0, *, per: str = "individual") -> Any:
        trace = self._trace
        is_inner = self._is_inner(per)

        def pair() -> list[Node]:
            both = trace.node(
                "philox.normals({}, {}, like)", trace.word(is_inner), trace.word(is_inner), kind=Kind.OTHER
            )
            return [trace.node(f"{{}}[{k}]", both) for k in range(2)]

        if is_inner:
            nodes = pair() + pair() if per == "coordinate" else pair()[:1] * 4
            return mean + deviation * Vector(trace, nodes)
        trace.spare_normals = trace.spare_normals or pair()
        return mean + deviation * Number(trace, trace.spare_normals.pop(0))

    def cauchy(
        self, centre: object = 0.0, scale: object = 1.0, *, above: object = None, per: str = "individual"
    ) -> Any:
        """With `above`, as if it were drawn again until it lay above that."""
        if above is None:
            return centre + scale * self._drawn(per, "pieces.cauchy({}, like)")
        return self._drawn(per, "pieces.cauchy_above({}, {}, {}, {})", centre, scale, above)

    def rotor(self, *, per: str = "quaternion") -> Vector:
        """Unit quaternions, uniform on their sphere."""
        self._require("trial", "use vectors")
        is_inner = self._is_inner(per, _SCOPES[:2])
        shares = [self._trace.node("philox.unit({}, like)", self._trace.word(is_inner)) for _ in range(3)]
        return Vector.of_quaternion(self._trace, "quaternion.random_rotor({}, {}, {})", *shares)

    # Crossover. Each gives a vector that is 1 where the trial takes from the donor, at least once.

    def binomial(self, rate: object, *, per: str = "coordinate") -> Vector:
        trace = self._trace
        self._is_inner(per, _SCOPES[1:])
        chance = trace.node("pieces.chance({})", trace.single(rate, "the crossover rate"), kind=Kind.INDEX)
        count = "run.box.dim" if per == "coordinate" else "len(like) >> 2"
        forced = trace.node(f"philox.below({{}}, {count})", trace.word(), kind=Kind.INDEX)

        def toss(word: Node, half: int, place: str) -> Node:
            code = f"pieces.crosses({{}}, {half}, {{}}, {{}} == {place}, like)"
            return trace.node(code, word, chance, forced, inner=True)

        if per == "quaternion":
            return Vector(trace, [toss(trace.word(True), 0, "block")] * 4)
        words = trace.word(True), trace.word(True)
        return Vector(
            trace, [toss(words[k // 2], k % 2, f"pieces.coordinate(run, block, {k})") for k in range(4)]
        )

    def exponential(self, rate: object) -> Vector:
        """A stretch from a random coordinate, which goes on with that chance, and round the end."""
        rate = Number(self._trace, self._trace.single(rate, "the crossover rate"))
        further = np.where(rate < 1, np.log(1 - self.uniform()) / np.log(np.maximum(rate, 0)), np.inf)
        distance = self.coordinate - self.integer(self.dim)
        return np.where(distance < 0, distance + self.dim, distance) <= further

    def _open_parent(self, is_drawn: bool) -> Member:
        trace = self._trace
        position = self.population.random()._position if is_drawn else trace.node("own", kind=Kind.INDEX)
        vars(self)["_parent"] = Member(self, position, "ranks", is_own_lane=not is_drawn)
        return self._parent
