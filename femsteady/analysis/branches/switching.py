"""The first points of the branches that leave a branch point.

Near it every branch is y + εφ + o(ε) for some φ in the kernel. So the amplitude ε is prescribed,
which shuts out the known branch, and the parameter is left free.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from femsteady.analysis.branches.continuation import Continuation, Point
from femsteady.arrays import Floats
from femsteady.errors import ConvergenceError

_ANGLES = 16  # tried in a kernel of two dimensions
_MOST_DIRECTIONS = 120
_FARTHEST = 0.1  # from the branch point
_SHRINKINGS = 5


def departures(
    continuation: Continuation,
    place: Floats,
    known: Floats,
    directions: Sequence[Floats],
    amplitude: float,
    touching: bool = False,
) -> list[Point]:
    """Distinct points, heading away from a place on a branch whose tangent is `known`.

    Where the eigenvalue only touches zero, the new branches set out along the known one.
    """
    metric, scales, found = continuation.metric(place), continuation.scales(place), list[Point]()
    known = known / np.sqrt((known * known) @ metric)
    for direction in directions:
        normal = direction - known * ((known * metric) @ direction)
        if (normal * normal) @ metric < 1e-3 * (direction * direction) @ metric:
            continue
        normal *= amplitude / np.abs(normal / scales).max()
        for lead in (-amplitude, amplitude) if touching else (0,):
            point = _departure(continuation, place, normal, lead * known)
            if point and all(_part(point, other, place) for other in found):
                found.append(point)
    return found


def kernel_directions(kernel: Sequence[Floats], metric: Floats) -> list[Floats]:
    """Directions that are spread over the span of some vectors."""
    root = np.sqrt(metric)
    basis = np.linalg.qr((np.array(kernel) * root).T)[0].T / root
    return [np.asarray(mixture) @ basis for mixture in _mixtures(len(basis))]


def _mixtures(count: int) -> Iterator[Sequence[float] | Floats]:
    if count == 2:
        angles = 2 * np.pi * np.arange(_ANGLES) / _ANGLES
        yield from np.column_stack([np.cos(angles), np.sin(angles)])
        return
    axes = [sign * axis for axis in np.eye(count) for sign in (1, -1)]
    yield from axes
    if count > 2:
        pairs = [a + b for a, b in combinations(axes, 2) if (a + b).any()][: _MOST_DIRECTIONS // 2]
        yield from pairs
        yield from np.random.default_rng(0).normal(size=(_MOST_DIRECTIONS - len(pairs), count))


def _departure(
    continuation: Continuation, place: Floats, normal: Floats, lead: Floats
) -> Point | None:
    """As far out as is safe, and inside the range if the branch spends any time there."""
    outside = None
    for shrinking in 0.2 ** np.arange(_SHRINKINGS):
        try:
            found = continuation.correct(place + shrinking * (normal + lead), normal)
            point = continuation.point(found, found - place)
        except ConvergenceError:
            continue
        if point.length(found - place) < _FARTHEST and point.bend(found - place) < 0.6:
            if 0 <= point.at <= 1:
                return point
            outside = outside or point
    return outside


def _part(first: Point, second: Point, origin: Floats) -> bool:
    """Whether two points near a branch point lie on different branches."""
    rays = [(p.place - origin) / first.length(p.place - origin) for p in (first, second)]
    return first.length(rays[0] - rays[1]) > 0.1
