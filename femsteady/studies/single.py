"""One state from one guess, and the judgement of a state that is known."""

from collections.abc import Mapping

import numpy as np

from femsteady.analysis import newton as method
from femsteady.analysis.faces import Faces
from femsteady.arrays import Floats
from femsteady.discrete.spaces.field import Field
from femsteady.discrete.system import DiscreteSystem
from femsteady.errors import ConvergenceError, InputError, listing
from femsteady.problem.problem import Problem, check_is_problem
from femsteady.studies.judging.judgement import judge
from femsteady.studies.judging.polishing import polish_to_tolerance
from femsteady.studies.results import Solution, State
from femsteady.studies.searching.scouting import search_habitat
from femsteady.studies.searching.settling import onto_own_face, undershoot
from femsteady.studies.systems import check_problem, starting_habitat, system_of

_ON_THE_WAY = 1e-3  # the tolerance on the coarser levels
_UNDERSHOOT = 0.05


def newton(problem: Problem, initial: Mapping[str, Field] | None = None) -> Solution:
    """One Newton solve on the problem's starting mesh, with no estimate of its error.

    It sets out from `initial`, such as the solution at nearby parameters, or else from the
    problem's own initial values.
    """
    check_is_problem(problem, "newton")
    system = system_of(problem, starting_habitat(problem))
    try:
        start = initial_state(problem, system, initial)
        state = _climb(system, start, method.TOLERANCE)
    except ConvergenceError as failure:
        check_problem(problem, system, "newton")
        raise ConvergenceError(
            f"No steady state was reached from the initial values: {failure}. Start nearer to one, "
            "for instance from the end of `evolve`, or let `solve` search without a guess."
        ) from None
    if problem.model.eigenvalue:
        check_problem(problem, system, "newton")
    if (
        undershoot(system, state) > _UNDERSHOOT
        and np.abs(state).max() > 1e-12 * np.abs(start).max()
    ):
        state = _without_noise(system, state, start)
    if _any_vanished(system, state, start):
        system, state = onto_own_face(
            system, state, faces_of(problem), system.unknowns.peaks(start)
        )
    return Solution(problem, system, state)


def stability(solution: Solution, *, count: int = 1) -> State:
    """The solution, refined to the tolerance and judged; with its `count` rightmost eigenvalues."""
    return judged_alone(solution, count)[0]


def judged_alone(solution: Solution, count: int = 1) -> tuple[State, tuple[str, ...]]:
    if not isinstance(solution, Solution) or not 1 <= count <= 200:
        raise InputError("stability takes a result of newton, and a count from 1 to 200.")
    problem, system = solution.problem, solution._system
    polished, notes = polish_to_tolerance(
        problem, system.space.habitat, [(system, solution._vector)], count
    )
    if not polished.estimates:
        raise ConvergenceError(
            "The state did not survive refinement of the mesh, so it may be an artefact of the "
            "starting one. Give a smaller size, or let `solve` search without a guess."
        )
    return judge(problem, polished.estimates[0], faces_of(problem), count).state, notes


def initial_state(
    problem: Problem, system: DiscreteSystem, given: Mapping[str, Field] | None = None
) -> Floats:
    if isinstance(given, Solution) and given._system.model is system.model:
        return system.transfer(given._system, given._vector)
    names, known = problem.model.names, given or problem.initial
    if missing := [name for name in names if name not in known]:
        raise InputError(
            f"[initial]: there is no value for {listing(missing)}. Add one, such as "
            f'{missing[0]} = 1 or {missing[0]} = "0.5*exp(-x^2)".'
        )
    function = system.equations.coefficients.function
    state = system.interpolate(
        {n: given[n].at if given else function(problem.initial[n]) for n in names}
    )
    for block, part in system.selection.split(state).items():
        signed, name = problem.model.species[block].signed, names[block]
        if not np.isfinite(part).all():
            raise InputError(f"[initial] {name}: it is not finite everywhere. Check the formula.")
        if not signed and part.min(initial=0) < -1e-3 * np.abs(part).max(initial=0):
            raise InputError(
                f"[initial] {name}: it is negative in places, but {name} is a density. Use abs() "
                f'or max(..., 0), or declare signed = ["{name}"].'
            )
    return state


def faces_of(problem: Problem) -> Faces:
    habitat = search_habitat(problem.habitat(), problem)
    return Faces(system_of(problem, habitat, order=1, lumped=True))


def _climb(system: DiscreteSystem, start: Floats, tolerance: float) -> Floats:
    """Newton's method, from the solution on the next coarser level where there is one."""
    below = system.linearise(start).coarser
    if below is not None:
        coarse = DiscreteSystem(below.equations, system.face)
        try:
            rough = _climb(coarse, coarse.extract(below.tangent.state), _ON_THE_WAY)
            return method.newton(system, system.transfer(coarse, rough), tolerance)
        except ConvergenceError:
            pass
    return method.newton(system, start, tolerance)


def _any_vanished(system: DiscreteSystem, state: Floats, start: Floats) -> bool:
    peaks = np.zeros(len(system.face))
    np.maximum.at(peaks, system.unknowns.units, np.abs(state) / system.unknowns.scales(start))
    return bool(peaks.min() < method.VANISHED)


def _without_noise(system: DiscreteSystem, state: Floats, start: Floats) -> Floats:
    """The state with its vanished species at zero. One that is truly negative is refused."""
    state = np.where(system.unknowns.peaks(state) < 1e-11 * system.unknowns.peaks(start), 0, state)
    if undershoot(system, state) > _UNDERSHOOT:
        raise ConvergenceError(
            "From the initial values Newton's method reached a state with negative densities. "
            "Start elsewhere, let `solve` search unaided, or list those species under `signed`."
        )
    return state
