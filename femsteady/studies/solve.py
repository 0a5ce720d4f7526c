"""The non-negative steady states: search on a coarse mesh, polish to the tolerance, audit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femsteady.discrete.checks import keeps_cone
from femsteady.discrete.conservation import check_conservation
from femsteady.domains.mesh import Mesh
from femsteady.domains.sites import Habitat
from femsteady.errors import listing
from femsteady.problem.problem import Problem
from femsteady.studies.audit import audit, face_names, no_audit
from femsteady.studies.estimate import Estimate
from femsteady.studies.judgement import Judged, judge
from femsteady.studies.polishing import Polished, Rough, polish_to_tolerance
from femsteady.studies.results import Audit, State, SteadyStates
from femsteady.studies.scouting import (
    affordable_halvings,
    halved,
    polishing_habitat,
    scout,
    search_habitat,
)
from femsteady.studies.search import Search
from femsteady.studies.settling import undershoot
from femsteady.studies.single import judged_alone, newton
from femsteady.studies.systems import check_connected, check_problem, starting_habitat, system_of


def solve(problem: Problem, single: bool = False) -> SteadyStates:
    """The steady states found, with their stability and indices, and the audit of those.

    With `single`, only the state that Newton's method reaches from the initial values.
    """
    return _solve_single(problem) if single else solve_near(problem)


def solve_near(problem: Problem, seeds: Sequence[Rough] = ()) -> SteadyStates:
    """`solve`, helped by states that are known at nearby parameters."""
    start, effort = _checked_start(problem), problem.accuracy.effort
    search = scout(problem, search_habitat(start, problem), effort, seeds)
    outcome = _conclude(problem, search, _mesh_for(problem, search, start))
    if outcome.degree.balanced is False or outcome.polished.stubborn:
        outcome = _look_again(problem, outcome)
    states = sorted((each.state for each in outcome.judged), key=_rank)
    notes = (*problem.notes, *start.notes, *outcome.notes, *_search_notes(outcome))
    unknowns = outcome.polished.system.discretisation.size
    return SteadyStates(problem, tuple(states), outcome.degree, unknowns, notes)


@dataclass(frozen=True)
class _Outcome:
    search: Search
    polished: Polished
    judged: list[Judged]
    degree: Audit
    notes: tuple[str, ...]


def _checked_start(problem: Problem) -> Habitat:
    start = starting_habitat(problem)
    check_connected(start)
    coarse = system_of(problem, search_habitat(start, problem), order=1, lumped=True)
    check_problem(problem, coarse, "solve")
    check_conservation(coarse)
    return start


def _solve_single(problem: Problem) -> SteadyStates:
    start = _checked_start(problem)
    state, notes = judged_alone(newton(problem))
    degree = Audit(
        problem.degree, state.index, None, applies=False, reason="only one state was sought"
    )
    return SteadyStates(
        problem, (state,), degree, state.unknowns, (*problem.notes, *start.notes, *notes)
    )


def _mesh_for(problem: Problem, search: Search, start: Habitat) -> Habitat:
    return (
        polishing_habitat(search.system.space.habitat, start) if problem.accuracy.adapt else start
    )


def _conclude(
    problem: Problem, search: Search, habitat: Habitat, known: Sequence[Rough] = ()
) -> _Outcome:
    candidates = [*known, *((state.system, state.vector) for state in search.found)]
    polished, notes = polish_to_tolerance(problem, habitat, candidates)
    judged = [
        judge(problem, each, search.faces) for each in polished.estimates if _is_in_cone(each)
    ]
    if leak := keeps_cone(search.system, search.faces.samples):
        degree = no_audit(judged, problem.degree, f"the equations do not keep the cone: {leak}")
    else:
        degree = audit(
            judged, search.listed, search.system.discretisation, problem.degree, search.every_face
        )
    return _Outcome(search, polished, judged, degree, notes)


def _look_again(problem: Problem, first: _Outcome) -> _Outcome:
    """A harder search on a finer mesh, since the first one has missed or mistaken something."""
    habitat, effort = first.search.system.space.habitat, 2 * problem.accuracy.effort
    for _ in range(min(affordable_halvings(habitat, effort), 2 if habitat.dimension == 1 else 1)):
        assert isinstance(habitat, Mesh)
        habitat = halved(habitat)
    known = [(estimate.own.system, estimate.own.vector) for estimate in first.polished.estimates]
    search = scout(problem, habitat, effort, known)
    search.tried += first.search.tried
    return _conclude(problem, search, first.polished.system.space.habitat, known)


def _is_in_cone(estimate: Estimate) -> bool:
    """High-order elements undershoot, so non-negative means within the error."""
    own, dimension = estimate.own, estimate.own.system.space.habitat.dimension
    depth = undershoot(own.system, own.vector)
    if not estimate.compared or depth <= 3 * max(estimate.error, estimate.standard.tolerance):
        return depth <= (0.05 if dimension else 1e-9) or estimate.compared
    mean_square = own.system.unknowns.norm(
        np.minimum(own.vector, 0)
        * ~own.system.unknowns.signed
        / own.system.unknowns.scales(own.vector)
    )
    return dimension == 2 and mean_square <= max(estimate.error, estimate.standard.tolerance)


def _rank(state: State) -> tuple:
    names = list(state)
    totals = [float(f"{state[name].total:.5e}") for name in state.present]
    moments = [state[name].values @ np.arange(len(state[name].values)) for name in state.present]
    return len(state.present), [names.index(name) for name in state.present], totals, moments


def _search_notes(outcome: _Outcome) -> list[str]:
    search, notes = outcome.search, []

    def named(faces: set) -> str:
        return listing(
            f"({', '.join(face_names(f, search.system.discretisation))})"
            for f in sorted(faces, key=sorted)
        )

    if not outcome.judged:
        notes.append(
            f"No steady state was found from {search.tried} starts, by Newton's method in plain and "
            "logarithmic variables, deflation and steps in time. There may be none; else raise "
            "effort, declare species that can be negative as signed, or try --single with [initial]."
        )
    if not search.every_face:
        notes.append(
            f"The species can be absent in too many ways to search them all. {len(search.listed)} "
            "faces were searched: the smallest, and those made of whole species. States with other "
            "empty patches are found only if they attract; raise effort to search more."
        )
    if search.crowded:
        notes.append(
            f"There are more states with {named(search.crowded)} than are kept; raise effort for more."
        )
    if search.continua:
        notes.append(
            f"The states with {named(search.continua)} form a continuum, of which two are shown."
        )
    if stubborn := len(outcome.polished.stubborn):
        notes.append(
            f"{stubborn} state(s) of the coarse search could not be confirmed on the fine mesh, and are left out."
        )
    return notes
