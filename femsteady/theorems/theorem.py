"""A theorem as it is declared, and as it stands at one problem."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from femsteady.theorems.claims import Claim, every

PARTLY = (
    "Only steady states and their eigenvalues were examined, which would not reveal a cycle; "
    "`evolve` follows single orbits."
)


class Untestable(Exception):
    """Something of which a conclusion speaks was not found."""


@dataclass(frozen=True)
class Theorem:
    name: str
    conclusion: str
    hypotheses: tuple[Claim, ...]
    tests: tuple[Claim, ...]  # of the conclusion
    remark: str = ""

    @property
    def applies(self) -> bool | None:
        """Whether the hypotheses hold; None if that is too close to call."""
        return every(self.hypotheses)

    @property
    def observed(self) -> bool | None:
        """Whether the conclusion passes its tests, be the hypotheses met or not."""
        return every(self.tests) if self.tests else None

    @property
    def agrees(self) -> bool | None:
        """Whether the theorem applies and is borne out; None if it says nothing or is untested."""
        return self.observed if self.applies else None


def theorem(
    name: str,
    conclusion: str,
    given: Iterable[Claim],
    tests: Callable[[], Iterable[Claim]],
    *,
    regardless: bool = False,
    remark: str = "",
) -> Theorem:
    """The conclusion is tested if the hypotheses hold, or `regardless` if it means something."""
    hypotheses = tuple(given)
    tested = tuple(_as_far_as_possible(tests)) if regardless or every(hypotheses) else ()
    return Theorem(name, conclusion, hypotheses, tested, remark if tested else "")


def _as_far_as_possible(tests: Callable[[], Iterable[Claim]]) -> Iterator[Claim]:
    try:
        yield from tests()
    except Untestable as reason:
        yield Claim("what remains of the conclusion", None, str(reason))
