"""Random bounded systems  ∂uᵢ/∂t = dispersal + uᵢ·(rᵢ + gᵢ(u)),  one for each seed."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.random import Generator

NAMES = "uvw"
WALLS = {"hostile": (1, 0), "closed": (0, 1), "leaky": (3, 1)}  # a·u + b·∂u/∂n = 0


@dataclass(frozen=True)
class Interval:
    """The unit interval, on which rᵢ = swingᵢ·cos(waveᵢ·x + phaseᵢ)."""

    walls: tuple[str, str]
    drift: np.ndarray
    swing: np.ndarray
    wave: np.ndarray
    phase: np.ndarray


@dataclass(frozen=True)
class Patches:
    links: np.ndarray  # [i, j] is the rate from j to i
    quality: np.ndarray  # rᵢ in each patch


@dataclass(frozen=True)
class RandomSystem:
    seed: int
    growth: list[str]  # each gᵢ
    dispersal: np.ndarray
    habitat: Interval | Patches

    @property
    def names(self) -> str:
        return NAMES[: len(self.growth)]


def draw(seed: int) -> RandomSystem:
    """Even seeds give networks, and odd ones intervals."""
    generator = np.random.default_rng(seed)
    count = int(generator.choice([1, 2, 3], p=[0.3, 0.4, 0.3]))
    growth = [_alone(name, generator) for name in NAMES[:count]]
    for pair in combinations(range(count), 2):
        first, second = generator.permutation(pair)
        on_first, on_second = _together(NAMES[first], NAMES[second], generator)
        growth[first] += on_first
        growth[second] += on_second
    low, high = (0.004, 0.1) if seed % 2 else (0.02, 1)
    dispersal = np.exp(generator.uniform(np.log(low), np.log(high), count)).round(4)
    habitat = _interval(count, generator) if seed % 2 else _patches(count, generator)
    return RandomSystem(seed, growth, dispersal, habitat)


def _alone(u: str, generator: Generator) -> str:
    """Growth per head, which is negative at high density."""

    def some(low: float, high: float) -> str:
        return f"{generator.uniform(low, high):.3f}"

    logistic = f"{some(0.4, 2)} - {some(0.5, 1.5)}*{u}"
    declining = f"-{some(0.05, 0.5)} - {some(0.1, 0.6)}*{u}"
    strong_allee = f"{some(1.5, 4)}*({some(0.9, 1.5)} - {u})*({u} - {some(0.1, 0.45)})"
    additive_allee = f"{some(1.2, 2)} - {u} - {some(0.2, 0.6)}/({u} + {some(0.1, 0.4)})"
    outbreak = f"{some(1.3, 1.8)}*(1 - {u}/{some(1.4, 2.4)}) - 0.6*{u}/(0.04 + {u}**2)"
    laws = [logistic, declining, strong_allee, additive_allee, outbreak]
    return laws[generator.choice(len(laws), p=[0.35, 0.05, 0.25, 0.2, 0.15])]


def _together(u: str, v: str, generator: Generator) -> tuple[str, str]:
    """What two species add to each other's growth per head. Gains never unbound a species."""
    a, b = generator.uniform(0.1, 1.8, 2).round(3)
    half = round(generator.uniform(0.2, 1), 3)
    competition = f" - {a}*{v}", f" - {b}*{u}"
    predation = f" - {a}*{v}", f" + {b}*{u} - {half}"
    sated_predation = f" - {a}*{v}/({half} + {u})", f" + {b}*{u}/({half} + {u}) - 0.3"
    mutualism = f" + {a}*{v}/({half} + {v}) - 0.4", f" + {b}*{u}/({half} + {u}) - 0.4"
    # Unsated predators are bounded only if they do not eat each other in a ring.
    kinds = [competition, predation if u < v else competition, sated_predation, mutualism]
    return kinds[generator.choice(len(kinds), p=[0.4, 0.2, 0.25, 0.15])]


def _interval(count: int, generator: Generator) -> Interval:
    left, right = generator.choice(list(WALLS), 2, p=[0.35, 0.5, 0.15]).tolist()
    walls = (left, left if generator.random() < 0.7 else right)
    drift = generator.uniform(-0.06, 0.06, count) * (generator.random() < 0.2)
    swing = generator.uniform(0, 0.6, count) * (generator.random() < 0.6)
    wave, phase = generator.uniform(2, 10, count), generator.uniform(0, 6.3, count)
    return Interval(walls, *(values.round(3) for values in (drift, swing, wave, phase)))


def _patches(count: int, generator: Generator) -> Patches:
    kind = generator.choice(["mutual", "directed", "one-way"], p=[0.45, 0.35, 0.2])
    size = int(generator.integers(1, (7 if kind != "one-way" else 6) - count + 1))
    chosen = (generator.random((size, size)) < 0.3) | np.eye(size, k=-1, dtype=bool)
    links = np.where(chosen, generator.uniform(0.2, 1.5, (size, size)), 0).round(3)
    if kind == "directed":
        links[0, -1] = round(generator.uniform(0.2, 1.5), 3)
    else:
        links = np.tril(links, -1) + (kind == "mutual") * np.tril(links, -1).T
    np.fill_diagonal(links, 0)
    quality = generator.uniform(-0.5, 0.5, (count, size)) * (generator.random() < 0.8)
    return Patches(links, quality.round(3))
