"""From a polished state and its estimate to what is reported of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np

from femsteady.analysis.faces import Faces
from femsteady.analysis.index import Verdict, index_of, stability_of, unstable_modes, verdict_on
from femsteady.analysis.system import Face
from femsteady.discrete.degeneracy import degeneracy
from femsteady.problem.problem import Problem
from femsteady.studies.accuracy import blurred_halvings
from femsteady.studies.estimate import Estimate
from femsteady.studies.results import State


@dataclass(frozen=True)
class Judged:
    state: State
    face: Face
    verdicts: list[Verdict]


def judge(problem: Problem, estimate: Estimate, faces: Faces, count: int = 1) -> Judged:
    own, adapted = estimate.own, problem.accuracy.adapt
    verdicts, counts, complete = zip(*_by_block(estimate), strict=True)
    stability, index = stability_of(verdicts), index_of(verdicts)
    exhaustive = all(complete) and not any(verdict.miscounted for verdict in verdicts)
    values = np.concatenate([block.spectrum.values for block in own.blocks])
    values = values[np.lexsort((-values.imag, -values.real))]
    state = State(
        problem,
        own.system,
        own.vector,
        eigenvalues=tuple(map(complex, values[: count + int(values[:count][-1].imag > 0)])),
        stability=stability,
        unstable_modes=max(sum(counts), stability == "unstable"),
        exhaustive=exhaustive,
        invasion=MappingProxyType(_invasion(estimate, faces)),
        index=index,
        error=estimate.error if adapted else None,
        typical_rate=estimate.standard.typical_rate,
        notes=tuple(_notes(list(verdicts), exhaustive)),
    )
    return Judged(state, own.system.face, list(verdicts))


def _by_block(estimate: Estimate) -> list[tuple[Verdict, int, bool]]:
    """For each block: its verdict, its unstable modes, and whether those are surely all."""
    own, found = estimate.own, []
    for block, jacobian, margins in zip(own.blocks, own.jacobians(), estimate.margins, strict=True):
        verdict = verdict_on(block, jacobian, margins)
        modes, complete = unstable_modes(block, jacobian, margins)
        if doubt := degeneracy(jacobian, block.absent):
            rough = "derivative" in doubt and verdict.stability == "stable"
            stability = "undecided" if rough else verdict.stability
            verdict = replace(verdict, stability=stability, factor=None, doubt=doubt)
        if own.system.space.habitat.dimension and not (
            block.absent and verdict.stability == "stable"
        ):
            species = [own.system.model.species[number] for number in jacobian.selection.species]
            endless = modes > 0 and (
                doubt or not any(each.moves or each.lumped for each in species)
            )
            complete = complete and not endless and not blurred_halvings(jacobian, 0.0).any()
        found.append((verdict, modes, complete))
    return found


def _invasion(estimate: Estimate, faces: Faces) -> dict[str, float]:
    """Each absent species' growth rate. Those that can only come together share theirs."""
    system, rates = estimate.own.system, dict[int, float]()
    owners = system.discretisation.unit_species
    for block in estimate.own.blocks:
        for species in set(owners[list(block.units)].tolist()) - set(system.selection.species):
            rates[species] = max(rates.get(species, -np.inf), block.rightmost.real)
    absent = sorted(rates)
    parts = [frozenset(np.flatnonzero(owners == species).tolist()) for species in absent]
    for first, second in faces.companions(system.face, parts) if len(absent) > 1 else ():
        rates[absent[first]] = rates[absent[second]] = max(
            rates[absent[first]], rates[absent[second]]
        )
    return {system.model.names[species]: rates[species] for species in absent}


def _notes(verdicts: list[Verdict], exhaustive: bool) -> list[str]:
    notes, stability = [], stability_of(verdicts)
    doubts = sorted({verdict.doubt for verdict in verdicts if verdict.doubt})
    if stability == "undecided":
        reason = next(
            (d for d in doubts if "derivative" in d), "the growth rate is zero within the tolerance"
        )
        notes.append(f"Stability is undecided, because {reason}.")
    if index_of(verdicts) is None:
        notes.append(f"The index is undefined, because {' and '.join(doubts)}.")
    if not exhaustive:
        notes.append("The search for eigenvalues was not exhaustive; more modes may be unstable.")
    return notes
