"""A brute-force search that shares no code with femsteady.

Intervals are discretised by Chebyshev collocation, so that every system reads
y′ = A y + y·(r + g(y)) with dense matrices. Thousands of starts advance side by side.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import sympy
from drawing import WALLS, Interval, RandomSystem
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import block_diag

HUNTING_NODES, JUDGING_NODES = 24, 80
SAMPLES = np.linspace(0, 1, 41)  # where states on an interval are compared
SAME = 1e-4
MOST_ROUNDS = 6


@dataclass(frozen=True)
class Known:
    values: np.ndarray  # (species, patches or samples)
    growth_rate: float
    index: int
    margin: float  # the distance from zero of the eigenvalue nearest to it


class Dense:
    """States are arrays (starts, species, nodes)."""

    def __init__(self, system: RandomSystem, degree: int) -> None:
        habitat, symbols = system.habitat, sympy.symbols(list(system.names))
        growth = sympy.Matrix([sympy.sympify(text) for text in system.growth])
        self._growth = sympy.lambdify(symbols, list(growth), cse=True)
        self._slopes = sympy.lambdify(symbols, list(growth.jacobian(symbols)), cse=True)
        self.continuous = isinstance(habitat, Interval)
        if isinstance(habitat, Interval):
            self._collocate(system, habitat, degree)
        else:
            laplacian = habitat.links - np.diag(habitat.links.sum(axis=0))
            self.movement = system.dispersal[:, None, None] * laplacian
            self.quality = habitat.quality
        self.shape = self.quality.shape
        self.matrix = block_diag(*self.movement)

    def _collocate(self, system: RandomSystem, habitat: Interval, degree: int) -> None:
        x = self.all_nodes = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
        weights = (-1.0) ** np.arange(degree + 1) * np.r_[2, np.ones(degree - 1), 2]
        first = np.outer(weights, 1 / weights) / (x[:, None] - x + np.eye(degree + 1))
        first -= np.diag(first.sum(axis=1))
        (a, b), (c, d), unit = *(WALLS[wall] for wall in habitat.walls), np.eye(degree + 1)
        walls = np.array([a * unit[0] - b * first[0], c * unit[-1] + d * first[-1]])
        self.extension = unit[:, 1:-1].copy()
        self.extension[[0, -1]] = -np.linalg.solve(walls[:, [0, -1]], walls[:, 1:-1])
        rates = zip(system.dispersal, habitat.drift, strict=True)
        operators = np.array([d * first @ first - q * first for d, q in rates])
        self.movement, self.nodes = operators[:, 1:-1] @ self.extension, x[1:-1]
        angles = habitat.wave[:, None] * self.nodes + habitat.phase[:, None]
        self.quality = habitat.swing[:, None] * np.cos(angles)

    def at(self, state: np.ndarray, points: np.ndarray) -> np.ndarray:
        return BarycentricInterpolator(self.all_nodes, state @ self.extension.T, axis=1)(points)

    def per_head(self, y: np.ndarray) -> np.ndarray:
        return self.quality + np.stack(self._growth(*y.swapaxes(0, 1)), axis=1)

    def residual(self, y: np.ndarray) -> np.ndarray:
        return y.reshape(len(y), -1) @ self.matrix.T + (y * self.per_head(y)).reshape(len(y), -1)

    def jacobian(self, y: np.ndarray) -> np.ndarray:
        count, nodes = self.shape
        matrices, along = np.tile(self.matrix, (len(y), 1, 1)), np.arange(nodes)
        slopes, per_head = self._slopes(*y.swapaxes(0, 1)), self.per_head(y)
        for (i, j), slope in zip(product(range(count), repeat=2), slopes, strict=True):
            own = per_head[:, i] if i == j else 0
            matrices[:, i * nodes + along, j * nodes + along] += y[:, i] * slope + own
        return matrices

    def faces(self) -> list[np.ndarray]:
        """Each species is absent, or lives in a set of places that nobody leaves."""
        nodes = self.shape[1]
        sets = [np.zeros(nodes, bool), np.ones(nodes, bool)]
        if not self.continuous:
            every = map(np.array, product([False, True], repeat=nodes))
            sets = [inside for inside in every if not self.movement[0][~inside][:, inside].any()]
        return [np.array(face) for face in product(sets, repeat=self.shape[0])]


@np.errstate(all="ignore")
def newton(dense: Dense, face: np.ndarray, starts: np.ndarray, method: str) -> np.ndarray:
    """The limits of those starts that converge, by "logarithmic", "cautious" or "plain" steps."""
    free, y, limits = np.flatnonzero(face), np.ascontiguousarray(starts * face), [starts[:0]]
    for _ in range(35):
        flat = y.reshape(len(y), -1)
        values, residual = flat[:, free], dense.residual(y)[:, free]
        matrices = dense.jacobian(y)
        matrices = matrices if face.all() else matrices[:, free[:, None], free]
        if method == "logarithmic":
            matrices[:, range(len(free)), range(len(free))] -= residual / values
        try:
            step = -np.linalg.solve(matrices, residual[..., None])[..., 0]
        except np.linalg.LinAlgError:
            step = -(np.linalg.pinv(matrices) @ residual[..., None])[..., 0]
        size = np.abs(step).max(axis=1)
        if method == "logarithmic":
            flat[:, free] = values * np.exp(np.clip(step / values, -1.5, 1.5))
        elif method == "cautious":
            flat[:, free] = np.maximum(values + step / np.maximum(1, 2 * size)[:, None], values / 8)
        else:
            flat[:, free] += step
        peaks = np.abs(y).max(axis=2)[:, face.any(axis=1)]
        alive = np.isfinite(size) & (peaks.min(axis=1) > 1e-6) & (peaks.max(axis=1) < 1e3)
        limits.append(y[alive & (size < 1e-9)])
        if not len(y := y[alive & (size >= 1e-9)]):
            break
    return np.concatenate(limits)


@np.errstate(all="ignore")
def evolved(dense: Dense, y: np.ndarray, step: float = 0.1) -> np.ndarray:
    implicit = np.linalg.inv(np.eye(len(dense.matrix)) - step * dense.matrix).T
    for _ in range(500):
        grown = y * np.exp(np.minimum(step * dense.per_head(y), 1))
        y = np.maximum(grown.reshape(len(y), -1) @ implicit, 0).reshape(y.shape)
    return y


def random_starts(dense: Dense, count: int, generator: np.random.Generator) -> np.ndarray:
    species, nodes = dense.shape
    sizes = np.exp(generator.uniform(np.log(0.05), np.log(3), (count, species, 1)))
    noise = generator.normal(size=(count, species, nodes))
    if dense.continuous:
        highest = generator.integers(1, 8, (count, 1, 1))
        waves = np.cos(np.pi * np.arange(nodes)[:, None] * dense.nodes)
        noise = (noise * (np.arange(nodes) <= highest)) @ waves
    contrast = generator.uniform(0, 2, (count, species, 1))
    return sizes / (1 + np.exp(contrast * noise)) * 1.5


def crosses(dense: Dense, known: np.ndarray, count: int, generator: np.random.Generator):
    """Starts that are one known state in some places, and another elsewhere."""
    first, second = known[generator.integers(len(known), size=(2, count))]
    guide = random_starts(dense, count, generator)[:, :1]
    share = guide**3 / (guide**3 + np.median(guide, axis=2, keepdims=True) ** 3)
    return share * first + (1 - share) * second + 0.02 * random_starts(dense, count, generator)


def hunt(dense: Dense, generator: np.random.Generator) -> list[np.ndarray]:
    """On each face, round after round of starts until one brings nothing new."""
    known = [np.zeros(dense.shape)]
    for face in sorted(dense.faces(), key=np.sum)[1:]:
        count = 100 if dense.continuous else 40 * int(face.sum())
        for round_ in range(MOST_ROUNDS):
            before, fresh = len(known), random_starts(dense, 3 * count, generator)
            mixed = crosses(dense, np.array(known), 2 * count, generator)
            rested = distinct(evolved(dense, np.r_[fresh[:count], mixed[:count]] * face), 0.02)
            batches = [
                (np.r_[fresh[count : 2 * count], mixed[:count]], "logarithmic"),
                (np.r_[fresh[2 * count :], mixed[count:]], "cautious"),
                (np.array(rested), "cautious"),
            ]
            limits = np.concatenate([newton(dense, face, *batch) for batch in batches])
            inside = limits[:, face].min(axis=1) > (0 if dense.continuous else 1e-8)
            known = distinct(np.r_[known, limits[inside]], 1e-6)
            if len(known) <= before + (round_ == 0):
                break
    return known


def distinct(states: np.ndarray, apart: float) -> list[np.ndarray]:
    kept = []
    while len(states):
        kept.append(states[0])
        states = states[np.abs(states - states[0]).max(axis=(1, 2)) > apart]
    return kept


def confirmed(dense: Dense, start: np.ndarray) -> Known | None:
    """The state near a start, with Dancer's index from dense spectra."""
    face = (
        np.broadcast_to(start.any(axis=1)[:, None], start.shape) if dense.continuous else start > 0
    )
    limits = newton(dense, face, start[None], "plain") if face.any() else start[None]
    if not len(limits) or limits.min() < -1e-7:
        return None
    jacobian, inside = dense.jacobian(limits)[0], face.ravel()
    present, absent = (np.linalg.eigvals(jacobian[part][:, part]) for part in (inside, ~inside))
    invasion = absent.real.max(initial=-np.inf)
    index = 0 if invasion > 0 else (-1) ** int(np.count_nonzero(present.real > 0))
    return Known(
        dense.at(limits[0], SAMPLES) if dense.continuous else limits[0],
        max(invasion, present.real.max(initial=-np.inf)),
        index,
        np.abs(np.r_[present, invasion]).min(),
    )


def same(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.all(np.abs(first - second).max(axis=1) <= SAME * np.abs(first).max(axis=1)))


def reference_states(system: RandomSystem) -> list[Known]:
    coarse, fine = Dense(system, HUNTING_NODES), Dense(system, JUDGING_NODES)
    states: list[Known] = []
    for rough in hunt(coarse, np.random.default_rng(system.seed)):
        state = confirmed(fine, coarse.at(rough, fine.nodes) if fine.continuous else rough)
        if state and not any(same(state.values, other.values) for other in states):
            states.append(state)
    return states
