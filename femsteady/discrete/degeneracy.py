"""Where the theory behind the index does not reach."""

import numpy as np

from femsteady.discrete.jacobian import Jacobian


def degeneracy(block: Jacobian, absent: bool) -> str:
    """Why this block has no index; empty if it has one."""
    discretisation, forms = block.selection.discretisation, block.selection.discretisation.forms
    species, names = block.selection.species, discretisation.model.names
    for slopes in block.tangent.slopes:
        for row, column in slopes.kinks:
            if row in species and column in species:
                return f"the equation of {names[row]} has no derivative at this state"
    if not discretisation.space.habitat.dimension:
        return ""
    nonlinear = {
        t.block for (t, trial), _ in forms.volume.derivatives if None not in (t.axis, trial.axis)
    }
    for number in species:
        if _diffusion_fails(block, number, number in nonlinear):
            return f"the diffusion of {names[number]} degenerates"
        if not absent and _grows_in_place(block, number):
            return f"{names[number]} does not move and is not damped, so its unstable modes are endless"
    return ""


def _diffusion_fails(block: Jacobian, number: int, nonlinear: bool) -> bool:
    discretisation = block.selection.discretisation
    if not discretisation.model.species[number].moves:
        return False
    diffusion = block.bounds.pointwise.diffusion.get(number)
    if diffusion is None:
        return True
    inside = diffusion[block.selection.cells(number)]
    # No quadrature point lies on the wall where the density, and with it diffusion, vanishes.
    vanishing = discretisation.numberings[number].fixed and number not in block.equations.prescribed
    bare = nonlinear and number not in block.equations.diffusion
    share = (0.05 if vanishing else 1e-6) if bare else 0.0
    return bool(inside.min() <= share * inside.max())


def _grows_in_place(block: Jacobian, number: int) -> bool:
    species = block.selection.discretisation.model.species[number]
    if species.moves or species.lumped:
        return False
    own = block.bounds.pointwise.reaction.get((number, number), np.zeros((1, 1)))
    return bool(
        np.broadcast_to(own, block.bounds.pointwise.weights.shape)[
            block.selection.cells(number)
        ].max()
        > 0
    )
