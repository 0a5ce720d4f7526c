"""What femsteady and its peers are all given: the Ivlev model's parameters, and the triangles."""

import json

import numpy as np

IVLEV = {"a": 3.0, "b": 0.5, "c": 1.0, "d": 1.0, "k": 0.8, "m": 0.2, "gamma": 0.6}
AMPLITUDES = (2.0, 1.5)  # of u and v in the initial guess, which is a product of sin(x/2)
RESIDUAL = 1e-10  # at which the peers' Newton iterations stop
GROWTH_RATES = np.linspace(3, 4, 200)  # the values of a in W3
MULTIPLES = np.linspace(0, 2, 50)  # of the potential in the W2 study


def triangulated(x, y):
    """The points and right triangles of a grid."""
    numbers = np.arange(len(x) * len(y)).reshape(len(x), len(y))
    a, b, c, d = numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    return points, np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)


def square(columns, rows=None):
    """(0, 2π)²"""
    return triangulated(*(np.linspace(0, 2 * np.pi, n + 1) for n in (columns, rows or columns)))


def l_shape(per_unit):
    """(−1, 1)² without its upper right quarter."""
    axis = np.linspace(-1, 1, 2 * per_unit + 1)
    points, cells = triangulated(axis, axis)
    cells = cells[points[cells].mean(axis=1).min(axis=1) < 0]
    used, cells = np.unique(cells, return_inverse=True)
    return points[used], cells.reshape(-1, 3)


def reactions(u, v, exp, a=IVLEV["a"]):
    _, b, c, d, k, m, gamma = IVLEV.values()
    prey = u * (a - u) - m * u / (u + b) - (1 - exp(-gamma * u)) * v
    return prey, v * (c - d * v / (u + k))


def report(**figures):
    print(json.dumps(figures, default=lambda array: array.tolist()), flush=True)
