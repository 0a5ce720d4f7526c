"""The non-negative steady states: search on a coarse mesh, polish to the tolerance, audit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femsteady.discrete.validity.checks import keeps_cone
from femsteady.discrete.validity.conservation import check_conservation
from femsteady.domains.sites import Habitat
from femsteady.problem.problem import Problem, check_is_problem
from femsteady.studies.judging.audit import audit, no_audit
from femsteady.studies.judging.estimate import Estimate
from femsteady.studies.judging.judgement import Judged, judge
from femsteady.studies.judging.polishing import Polished, Rough, polish_to_tolerance
from femsteady.studies.results import Audit, State, SteadyStates
from femsteady.studies.searching.remarks import remarks
from femsteady.studies.searching.scouting import (
    finer_habitat,
    polishing_habitat,
    scout,
    search_habitat,
)
from femsteady.studies.searching.search import Search
from femsteady.studies.searching.settling import allowed_undershoot, undershoot
from femsteady.studies.searching.thresholds import confirmed, offshoots, tentative
from femsteady.studies.single import judged_alone, newton
from femsteady.studies.systems import check_connected, check_problem, starting_habitat, system_of


def solve(problem: Problem, *, single: bool = False) -> SteadyStates:
    """The steady states found, with their stability and indices, and the audit of those.

    With `single`, only the state that Newton's method reaches from the initial values.
    """
    check_is_problem(problem, "solve")
    return _solve_single(problem) if single else solve_near(problem)


def solve_near(problem: Problem, seeds: Sequence[Rough] = ()) -> SteadyStates:
    """`solve`, helped by states that are known at nearby parameters."""
    start, coarse = _checked_habitats(problem)
    search = scout(problem, coarse, problem.accuracy.effort, seeds)
    searched = search.system.space.habitat
    habitat = polishing_habitat(searched, start) if problem.accuracy.adapt else start
    outcome = _conclude(problem, search, habitat)
    if outcome.is_suspect:
        outcome = _look_again(problem, outcome)
    states = sorted((each.state for each in outcome.judged), key=_rank)
    omissions = remarks(outcome.search, len(states), len(outcome.polished.stubborn))
    notes = (*problem.notes, *start.notes, *outcome.notes, *omissions)
    unknowns = outcome.polished.system.discretisation.size
    return SteadyStates(problem, tuple(states), outcome.degree, unknowns, notes)


def _solve_single(problem: Problem) -> SteadyStates:
    start, _ = _checked_habitats(problem)
    state, notes = judged_alone(newton(problem))
    reason = "only one state was sought"
    degree = Audit(problem.degree, state.index, None, applies=False, reason=reason)
    notes = (*problem.notes, *start.notes, *notes)
    return SteadyStates(problem, (state,), degree, state.unknowns, notes)


def _checked_habitats(problem: Problem) -> tuple[Habitat, Habitat]:
    """The starting mesh and that of the search, once the problem is seen to make sense."""
    start = starting_habitat(problem)
    check_connected(start)
    coarse = search_habitat(start, problem)
    system = system_of(problem, coarse, order=1, lumped=True)
    check_problem(problem, system, "solve")
    check_conservation(system)
    return start, coarse


@dataclass(frozen=True)
class _Outcome:
    search: Search
    polished: Polished
    judged: list[Judged]
    degree: Audit
    notes: tuple[str, ...]

    @property
    def states(self) -> list[Rough]:
        return [(each.own.system, each.own.vector) for each in self.polished.estimates]

    @property
    def is_suspect(self) -> bool:
        """Whether the search has missed or mistaken something that it was not forced to."""
        amiss = self.degree.balanced is False or bool(self.polished.stubborn)
        return amiss and not self.search.catalogue.omitted


def _conclude(
    problem: Problem, search: Search, habitat: Habitat, known: Sequence[Rough] = ()
) -> _Outcome:
    """Polish the firm states; then decide on their fine mesh about those near a bifurcation."""
    doubtful = tentative(list(search.found))
    firm = [(state.system, state.vector) for state in search.found if state not in doubtful]
    outcome = _polished(problem, search, habitat, [*known, *firm])
    if habitat.dimension:
        guesses = [(state.system, state.vector) for state in doubtful]
        outcome = _extended(problem, outcome, [*guesses, *search.catalogue.near_misses])
    if habitat.dimension and not outcome.degree.balanced and not search.catalogue.omitted:
        outcome = _extended(problem, outcome, list(offshoots(outcome.polished, search.faces)))
    return outcome


def _extended(problem: Problem, outcome: _Outcome, guesses: Sequence[Rough]) -> _Outcome:
    """The outcome with whatever new states some guesses lead to on its mesh."""
    if not (new := confirmed(outcome.polished, guesses, outcome.search.faces)):
        return outcome
    states = [*outcome.states, *outcome.polished.stubborn, *new]
    return _polished(problem, outcome.search, outcome.polished.system.space.habitat, states)


def _polished(
    problem: Problem, search: Search, habitat: Habitat, states: Sequence[Rough]
) -> _Outcome:
    polished, notes = polish_to_tolerance(problem, habitat, states)
    judged = [judge(problem, e, search.faces) for e in polished.estimates if _is_in_cone(e)]
    if leak := keeps_cone(search.system, search.faces.samples):
        degree = no_audit(judged, problem.degree, f"the equations do not keep the cone: {leak}")
    else:
        discretisation, thorough = search.system.discretisation, not search.catalogue.omitted
        degree = audit(
            judged, search.listed, discretisation, problem.degree, search.every_face and thorough
        )
    return _Outcome(search, polished, judged, degree, notes)


def _look_again(problem: Problem, first: _Outcome) -> _Outcome:
    """A harder search on a finer mesh, from what the first one found."""
    effort = 2 * problem.accuracy.effort
    habitat = finer_habitat(first.search.system.space.habitat, effort)
    search = scout(problem, habitat, effort, first.states)
    search.catalogue.tried += first.search.catalogue.tried
    return _conclude(problem, search, first.polished.system.space.habitat, first.states)


def _is_in_cone(estimate: Estimate) -> bool:
    """High-order elements undershoot, so non-negative means within the error."""
    system, vector = estimate.own.system, estimate.own.vector
    depth, error = undershoot(system, vector), max(estimate.error, estimate.standard.tolerance)
    if not estimate.compared:
        return depth <= allowed_undershoot(system)
    if depth <= 3 * error:
        return True
    # In two dimensions the error is that of the mean square, apart from the extremes.
    deficit = np.minimum(vector, 0) * ~system.unknowns.signed / system.unknowns.scales(vector)
    return system.space.habitat.dimension == 2 and system.unknowns.norm(deficit) <= error


def _rank(state: State) -> tuple:
    """Mirror images have the same totals, and are told apart by where their mass lies."""
    names, fields = list(state), [state[name] for name in state.present]
    totals = [float(f"{field.total:.5e}") for field in fields]
    moments = [field.values @ np.arange(len(field.values)) for field in fields]
    return len(fields), [names.index(name) for name in state.present], totals, moments
