"""Where a run is heading: to a steady state, past a saddle, or round a cycle."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from femsteady.analysis.motion.recurrence import Recurrence, recurrence
from femsteady.errors import ConvergenceError, listing
from femsteady.studies.evolution.attempt import Attempt, Setting
from femsteady.studies.evolution.destination import Destinations
from femsteady.studies.evolution.meshing import Follower
from femsteady.studies.evolution.results import Approach
from femsteady.studies.evolution.run import Run
from femsteady.studies.judging.examination import Examined
from femsteady.studies.judging.polishing import Rough
from femsteady.studies.progress import announce
from femsteady.studies.results import Solution, State
from femsteady.studies.single import judged_alone

_CLOSE = 0.05  # within this distance the linearisation is trusted
_NEAR = 0.5  # beyond this, a species that persists is not near its steady state
_AT_REST = 1e-9
_SUSTAINED = 1e-3  # the drift in a period below which a cycle needs no further look
_ROUGH = 3e-3  # the tolerance of the look ahead
_STEPS_AHEAD = {0: 1500, 1: 600, 2: 250}  # by dimension, at effort 1


@dataclass(frozen=True)
class Outlook:
    approaches: State | None = None
    passing: State | None = None
    approach: Approach | None = None
    motion: Recurrence | None = None
    period_error: float | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Forecaster:
    setting: Setting
    attempt: Attempt
    destinations: Destinations
    tolerance: float

    @property
    def _end(self) -> Rough:
        return self.attempt.frames[-1]

    def outlook(self) -> Outlook:
        motion = motion_of(self.attempt.run, self.tolerance)
        if motion and motion.period and motion.drift < _SUSTAINED:
            return Outlook(motion=motion, period_error=self._period_error(motion))
        announce("Seeking the steady state that is being approached")
        try:
            steady = self.destinations.near(self._end, _CLOSE)
            found = self._verdict(steady, None) if steady else self._look_ahead()
        except ConvergenceError as failure:
            found = Outlook(notes=(f"A steady state is near, but was not confirmed: {failure}",))
        if found.approaches or motion is None:
            return found
        return replace(found, motion=motion, period_error=self._period_error(motion))

    def _period_error(self, motion: Recurrence) -> float | None:
        """From the second run, and from how far the cycle is from closing."""
        check = self.attempt.check
        other = motion_of(check, self.tolerance) if check else None
        if not (motion.period and other and other.period):
            return None
        return 3 * abs(motion.period - other.period) + motion.period * max(
            motion.drift, self.tolerance
        )

    def _look_ahead(self) -> Outlook:
        """Go on roughly, since Newton's method from afar may find a state that the motion won't."""
        setting, until = self.setting, float(self.setting.times[-1])
        ahead = self._onward()
        horizon = until + 1e5 * max(until, 1 / setting.rate)
        budget = _STEPS_AHEAD[setting.base.dimension] * setting.problem.accuracy.effort
        while ahead.time < horizon and len(ahead.samples) < budget and not ahead.stop:
            ahead.advance(horizon)
        if ahead.degenerate and not ahead.system.space.lumped:
            return Outlook()
        if ahead.stop:
            later = f"Followed further, roughly, it stops near t = {ahead.time:.3g}: {ahead.stop}."
            return Outlook(notes=(later,))
        steady = self.destinations.near((ahead.system, ahead.state), _CLOSE)
        if steady is None:
            return Outlook()
        if not self._draws_near(ahead, steady):
            return Outlook(notes=_distant(ahead, steady) if ahead.time == horizon else ())
        found = self._verdict(steady, ahead)
        return found if found.approaches else Outlook()

    def _onward(self) -> Run:
        """On linear elements the mesh is fixed, and the check's coarser one will do."""
        setting, check = self.setting, self.attempt.check
        rules, until = setting.rules(_ROUGH), float(setting.times[-1])
        if self._end[0].space.lumped:
            start = (check.system, check.state) if check and not check.stop else self._end
            return Run(rules, start, None, until)
        standard = setting.standard(max(self.tolerance, _ROUGH / 10))
        return Run(rules, self._end, Follower(standard) if standard else None, until)

    def _draws_near(self, ahead: Run, steady: Rough) -> bool:
        """Whether those that persist stay near the state, and the others only decline."""
        persisting = np.isin(np.arange(len(ahead.system.model.names)), steady[0].selection.species)
        offsets = self._offsets(ahead, steady)
        offsets[0] = self.destinations.distances(self._end, steady)
        limits = np.where(persisting, _NEAR, np.maximum(1.2 * offsets[0], _CLOSE))
        return bool((offsets <= limits).all())

    def _offsets(self, ahead: Run, steady: Rough) -> np.ndarray:
        """How far each species' maximum is from the steady one, at each step ahead."""
        maxima = [field.local.max() for field in steady[0].fields(steady[1]).values()]
        differences = np.array([sample.maxima for sample in ahead.samples]) - maxima
        return np.abs(differences) / self.destinations.scales_at(steady)

    def _verdict(self, steady: Rough, ahead: Run | None) -> Outlook:
        state, notes = judged_alone(Solution(self.destinations.problem, *steady))
        notes = tuple(f"Of the steady state: {note}" for note in (*notes, *state.notes))
        distance = float(self.destinations.distances(self._end, steady).max())
        rate, started = self._rate(state), self.attempt.run.started
        vanishing = {
            name: growth
            for name, growth in state.invasion.items()
            if state.problem.model.names.index(name) in started.selection.species
        }
        unstable = state.stability == "unstable" and rate > 1e-6 * state.typical_rate
        if unstable and (distance > _AT_REST or any(each > 0 for each in vanishing.values())):
            return Outlook(None, state, Approach(distance, rate, None, vanishing), notes=notes)
        decays = rate < -1e-6 * state.typical_rate and state.stability != "undecided"
        arrival = self._arrival(distance, rate if decays else 0, ahead, steady)
        return Outlook(state, None, Approach(distance, rate, arrival, vanishing), notes=notes)

    def _rate(self, state: State) -> float:
        """The state's growth rate, leaving out the species that were never there."""
        face = self.attempt.run.started.face
        if face == state._system.discretisation.whole or not face:
            return state.growth_rate
        blocks = Examined.of(state._system, state._vector, 1e-9).blocks
        return max(block.rightmost.real for block in blocks if block.units & face)

    def _arrival(
        self, distance: float, rate: float, ahead: Run | None, steady: Rough
    ) -> float | None:
        """By the steady state's own rate, from the moment at which the motion is that of a mode."""
        time = float(self.setting.times[-1])
        if distance <= self.tolerance:
            return time
        if rate >= 0:
            return None
        if ahead is not None:
            offsets = np.maximum.accumulate(self._offsets(ahead, steady).max(axis=1)[::-1])[::-1]
            number = int(np.count_nonzero(offsets > max(0.02 * distance, self.tolerance)))
            if 0 < number < len(offsets):
                time, distance = ahead.samples[number - 1].time, float(offsets[number - 1])
        return time + float(np.log(distance / self.tolerance)) / -rate


def motion_of(run: Run, tolerance: float) -> Recurrence | None:
    """The oscillation that the species' totals and shapes show, if they show one."""
    times = np.array([sample.time for sample in run.samples])
    moments = np.array([sample.moments for sample in run.samples])
    sizes = np.abs(moments[times >= times[-1] / 2]).max(axis=(0, 1))
    greatest = np.abs(moments).max(axis=(0, 1))
    scales = np.maximum(sizes, 1e-3 * np.where(greatest > 0, greatest, 1))
    return recurrence(times, (moments / scales).reshape(len(times), -1), 30 * tolerance)


def _distant(ahead: Run, steady: Rough) -> tuple[str, ...]:
    names = [ahead.system.model.names[block] for block in steady[0].selection.species]
    end = f"a steady state with {listing(names)}" if names else "extinction"
    return (f"Followed further, roughly, it ends in {end}. Give a later final time to see that.",)
