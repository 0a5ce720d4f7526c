"""The degree audit. Each face is a cone of its own, in which the indices must sum to the degree."""

from collections.abc import Iterable, Sequence

from femsteady.analysis.spectra.index import Verdict, index_of
from femsteady.analysis.system import Face
from femsteady.discrete.assembly.selection import face_names
from femsteady.discrete.discretisation import Discretisation
from femsteady.studies.judging.judgement import Judged
from femsteady.studies.results import Audit, FaceAudit

BOUNDED = 1  # the degree of bounded populations, which holds on every face as well


def audit(
    judged: Sequence[Judged],
    faces: Sequence[Face],
    discretisation: Discretisation,
    degree: int,
    thorough: bool,
) -> Audit:
    """`faces` were searched, the whole cone last. If `thorough`, nothing was left out."""
    audited = [face for face in faces if face] if degree == BOUNDED else []
    audits = [_audit_face(face, judged, discretisation, degree) for face in audited or faces[-1:]]
    total = index_sum((each.verdicts for each in judged), faces[-1])
    outcomes = {each.balanced for each in audits}
    if False in outcomes and thorough:
        return Audit(degree, total, False, tuple(audits))
    if outcomes == {True}:
        return Audit(degree, total, True, tuple(audits))
    doubts = [verdict.doubt for each in judged for verdict in each.verdicts if verdict.doubt]
    reason = (
        f"{doubts[0]}, which leaves an index undefined"
        if None in outcomes
        else "some faces or states were left out"
    )
    return Audit(degree, total, None, tuple(audits), reason=reason)


def no_audit(judged: Sequence[Judged], degree: int, reason: str) -> Audit:
    indices = [each.state.index for each in judged]
    total = None if None in indices else sum(index or 0 for index in indices)
    return Audit(degree, total, None, applies=False, reason=reason)


def index_sum(states: Iterable[Sequence[Verdict]], face: Face) -> int | None:
    """Relative to a face, only the blocks inside it count."""
    indices = [index_of(v for v in verdicts if v.units <= face) for verdicts in states]
    return None if None in indices else sum(index or 0 for index in indices)


def _audit_face(
    face: Face, judged: Sequence[Judged], discretisation: Discretisation, degree: int
) -> FaceAudit:
    total = index_sum((each.verdicts for each in judged if each.face <= face), face)
    rim = index_sum((each.verdicts for each in judged if each.face < face), face)
    found = sum(each.face == face for each in judged)
    balanced = None if total is None else total == degree
    return FaceAudit(face_names(face, discretisation), degree, total, rim, found, balanced)
