"""The Ivlev system on an interval for 200 values of a, by SciPy's `solve_bvp`.

    python benchmarks/peers/scipy_ivlev.py NODES TOLERANCE

It has exact Jacobians, and each solve starts from the one before.
"""

import sys
import time
from functools import partial

import numpy as np
from scipy.integrate import solve_bvp
from setting import AMPLITUDES, GROWTH_RATES, IVLEV, reactions, report

_, B, C, D, K, M, GAMMA = IVLEV.values()
LEFT, RIGHT = np.diag([1.0, 1, 0, 0]), np.eye(4, k=-2)


def slopes(a, x, y):
    """Of y = (u, v, u′, v′)."""
    prey, predator = reactions(y[0], y[1], np.exp, a)
    return np.array([y[2], y[3], -prey, -predator])


def jacobian(a, x, y):
    u, v = y[:2]
    hunger, crowding = np.exp(-GAMMA * u), v / (u + K)
    entries = np.zeros((4, 4, len(x)))
    entries[0, 2] = entries[1, 3] = 1
    entries[2, 0] = 2 * u - a + M * B / (u + B) ** 2 + GAMMA * hunger * v
    entries[2, 1] = 1 - hunger
    entries[3, 0] = -D * crowding**2
    entries[3, 1] = 2 * D * crowding - C
    return entries


def main(nodes, tolerance):
    x = np.linspace(0, 2 * np.pi, nodes)
    y = np.vstack([np.outer(AMPLITUDES, np.sin(x / 2)), np.outer(AMPLITUDES, np.cos(x / 2) / 2)])
    start = time.perf_counter()
    for a in GROWTH_RATES.tolist():
        found = solve_bvp(
            partial(slopes, a),
            lambda left, right: LEFT @ left + RIGHT @ right,
            x,
            y,
            fun_jac=partial(jacobian, a),
            bc_jac=lambda left, right: (LEFT, RIGHT),
            tol=tolerance,
        )
        assert found.success
        x, y = found.x, found.y
    report(seconds=time.perf_counter() - start, middle=found.sol(np.pi)[0], unknowns=y.size)


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]))
