"""Follows a method along every way through its `if`s, and joins what they give into one set of formulas."""

from collections.abc import Callable
from typing import Any

from qtorch_kernels.variants.formulas import Formulas, Node

from ...tracing.symbols import UntraceableError
from .values import Trace

Outcome = dict[Any, Node]
_MOST_CONDITIONS = 40  # on one way. More are taken for a loop with no end
_MOST_WAYS = 4096  # some seconds' work


def followed(method: Callable[[Trace], Outcome], absent: Callable[[Formulas, Any], Node]) -> Outcome:
    """`absent` gives the node for an entry that only some ways have."""
    formulas = Formulas()
    ways = 0

    def along(answers: list[bool]) -> tuple[Outcome, list[Node]]:
        """Conditions past those that have an answer are taken to be false."""
        met: dict[Node, bool] = {}

        def decide(condition: Node) -> bool:
            if len(met) >= _MOST_CONDITIONS:
                raise UntraceableError(
                    "a loop cannot depend on a number that is worked out; to draw until a number is "
                    "positive, use run.cauchy(..., above=0)"
                )
            if ways > _MOST_WAYS:
                raise UntraceableError(f"there are over {_MOST_WAYS} ways through its branches; use np.where")
            return met.setdefault(condition, len(met) < len(answers) and answers[len(met)])

        return method(Trace(formulas, decide)), list(met)

    def joined(answers: list[bool]) -> Outcome:
        """Of all ways that begin with these answers."""
        nonlocal ways
        ways += 1
        outcome, conditions = along(answers)
        for k in reversed(range(len(answers), len(conditions))):
            chosen = joined([*answers, *[False] * (k - len(answers)), True])
            outcome = {
                key: formulas.either(
                    conditions[k], *(each.get(key) or absent(formulas, key) for each in (chosen, outcome))
                )
                for key in outcome | chosen
            }
        return outcome

    return joined([])
