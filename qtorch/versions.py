"""How stored data of any released format becomes that of today's: a chain of steps for each kind."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

Stored = dict[str, Any]


class Format(NamedTuple):
    """Step k leads from version k + 1 to the next. A released step never changes."""

    kind: str
    steps: tuple[Callable[[Stored], Stored], ...] = ()

    @property
    def header(self) -> Stored:
        return {"format": f"qtorch-{self.kind}", "version": len(self.steps) + 1}

    def names(self, stored: object) -> bool:
        return isinstance(stored, Mapping) and stored.get("format") == self.header["format"]

    def upgraded(self, stored: Mapping[str, Any], what: object) -> Stored:
        """A copy in today's format."""
        found = dict(stored)
        version = stored.get("version")
        latest = self.header["version"]
        if type(version) is not int or not 1 <= version <= latest:
            raise ValueError(f"{what} has format version {version!r}, and this qtorch reads 1 to {latest}")
        try:
            for step in self.steps[version - 1 :]:
                found = step(found)
        except (AttributeError, LookupError, TypeError, ValueError, RuntimeError) as error:
            raise ValueError(
                f"{what} is damaged: it is not what version {version} holds ({error!r})"
            ) from None
        return found | self.header
