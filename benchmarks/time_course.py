"""The Ivlev paper's Figure 4 to t = 100: `evolve` against SciPy's BDF on finite differences.

Both are measured by their largest error at 100 times, relative to each species' maximum then,
against Chebyshev collocation. The peer gets its exact sparse Jacobian, and the cheapest grid and
tolerance from a list that are as accurate as `evolve`. Our time includes the second run that
estimates the error, and the judgement of the state that is approached; formulas are compiled
beforehand. The target is set at the default tolerance. A rough run is shown too, since second-order
differences are at their best when little accuracy is asked.
"""

import argparse
import time

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator

import femsteady as fs

LENGTH, UNTIL = 2 * np.pi, 100.0
TIMES = np.linspace(0, UNTIL, 101)[1:]
PLACES = np.linspace(0, LENGTH, 51)[1:-1]
PARAMETERS = {"a": 3, "b": 0.5, "c": 0.3, "d": 0.3, "gamma": 0.6, "k": 0.8, "m": 0.2}
INITIAL = {"u": "0.2*abs(sin(x))", "v": "0.1*abs(sin(x/2))"}


def integrate(laplacian, x, method, tolerance):
    """Both species at the points x, as (species, points, times)."""
    a, b, c, d, gamma, k, m = PARAMETERS.values()
    diffusion = sparse.block_diag([laplacian, laplacian], format="csc")

    def slopes(_, state):
        u, v = state.reshape(2, -1)
        prey = u * (a - u) - m * u / (u + b) + np.expm1(-gamma * u) * v
        return diffusion @ state + np.concatenate([prey, v * (c - d * v / (u + k))])

    def jacobian(_, state):
        u, v = state.reshape(2, -1)
        uu = a - 2 * u - m * b / (u + b) ** 2 - gamma * np.exp(-gamma * u) * v
        bands = [d * (v / (u + k)) ** 2, np.r_[uu, c - 2 * d * v / (u + k)], np.expm1(-gamma * u)]
        return diffusion + sparse.diags_array(bands, offsets=[-len(u), 0, len(u)], format="csc")

    start = np.concatenate([0.2 * np.abs(np.sin(x)), 0.1 * np.abs(np.sin(x / 2))])
    options = {"jac": jacobian, "rtol": tolerance, "atol": tolerance / 10}
    return solve_ivp(slopes, (0, UNTIL), start, method, TIMES, **options).y.reshape(2, len(x), -1)


def reference(degree=40):
    """The data are symmetric about their kink at π, so half the interval has them smooth."""
    x = np.pi * (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    first = BarycentricInterpolator(x, np.eye(degree + 1)).derivative(x)
    extension = np.eye(degree + 1)[:, 1:-1]
    extension[-1] = -first[-1, 1:-1] / first[-1, -1]
    laplacian = sparse.csr_array((first @ first @ extension)[1:-1])
    values = extension @ integrate(laplacian, x[1:-1], "Radau", 1e-10)
    return BarycentricInterpolator(x, values, axis=1)(np.minimum(PLACES, LENGTH - PLACES))


def differences(cells, tolerance):
    x, stride = np.linspace(0, LENGTH, cells + 1)[1:-1], cells // (len(PLACES) + 1)
    stencil = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(len(x), len(x)))
    return integrate(stencil * (cells / LENGTH) ** 2, x, "BDF", tolerance)[:, stride - 1 :: stride]


def error_of(values, exact):
    return float((np.abs(values - exact).max(axis=1) / exact.max(axis=1)).max())


def timed(compute, *arguments):
    start = time.process_time()
    result = compute(*arguments)
    return time.process_time() - start, result


def fastest_peer(exact, error):
    """For each tolerance the coarsest grid that reaches the error; and of those the quickest."""
    least = 200 * np.sqrt(error_of(differences(200, 1e-9), exact) / error)
    grids, found = np.unique(50 * np.ceil(least * np.array([1, 1.15, 1.4, 2]) / 50)), []
    for tolerance in error * np.array([0.3, 0.1, 0.03, 0.01]):
        for cells in grids.astype(int):
            seconds, values = timed(differences, cells, tolerance)
            if (reached := error_of(values, exact)) <= error:
                found.append((seconds, cells, tolerance, reached))
                break
    return min(found)[1:]


def compare(problem, exact, repeats):
    """Prints both times, each the best of runs that alternate, and returns the peer's over ours."""
    course = fs.evolve(problem, UNTIL)
    values = [[frame[name](PLACES) for frame in course.frames[1:]] for name in "uv"]
    error = error_of(np.transpose(values, (0, 2, 1)), exact)
    cells, tolerance, reached = fastest_peer(exact, error)
    rivals = (fs.evolve, problem, UNTIL), (differences, cells, tolerance)
    ours, peer = np.min([[timed(*each)[0] for each in rivals] for _ in range(repeats)], axis=0)
    print(f"  evolve     {ours:.3f} s, error {error:.1e} (estimated {course.error:.1e})")
    print(f"  SciPy BDF  {peer:.3f} s, error {reached:.1e} ({cells} cells, rtol {tolerance:.0e})")
    return peer / ours


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="time each once")
    repeats = 1 if parser.parse_args().quick else 5
    problem = fs.load("ivlev").with_parameters(**PARAMETERS).replace(initial=INITIAL)
    exact = reference()
    print("At tolerance 1e-2:")
    rough = compare(problem.with_accuracy(tolerance=1e-2), exact, repeats)
    print(f"  SciPy takes {rough:.2f} times as long.\nAt the default tolerance:")
    ratio = compare(problem, exact, repeats)
    print(f"  SciPy takes {ratio:.2f} times as long; the target of 1 is", end=" ")
    print("met." if ratio >= 1 else "NOT met.")


if __name__ == "__main__":
    main()
