"""The solver on a bare table of atoms."""

from taildiv.core.portfolio.objective import PowerMean
from taildiv.core.portfolio.solver import minimise


def minimise_ratio(atoms, alpha, scales, constraints, start=None, clip=True, mass=None):
    """Minimise the power mean of atoms·w over scales·w. An asset whose scale is 0 is left out."""
    risk = PowerMean(atoms, alpha, clip, mass)
    return minimise(risk, scales.astype(float), constraints, start, scales == 0, "no risk")
