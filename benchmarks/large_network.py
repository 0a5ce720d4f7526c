"""`solve` for three species on sparse networks of 1,000 and of 10,000 patches.

    python benchmarks/large_network.py [--quick]

The target is a ratio of times of at most 20, in under 1 GB. The patches lie at random in a square,
each linked to its four nearest neighbours, at rates that differ with the direction. Each run is a
fresh process.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import femsteady as fs

EQUATIONS = [
    "dt(u) = 0.3*lap(u) + u*(r - u - 0.4*v) - u*w/(1 + u)",
    "dt(v) = 0.1*lap(v) + v*(s - v - 0.5*u) - 0.5*v*w",
    "dt(w) = 0.5*lap(w) + w*(u/(1 + u) + 0.3*v - 0.2 - 0.5*w)",
]


def landscape(patches: int, generator: np.random.Generator) -> sparse.csr_array:
    places = generator.random((patches, 2))
    sources = np.repeat(np.arange(patches), 4)
    targets = KDTree(places).query(places, 5)[1][:, 1:].ravel()
    # A path that winds through the square in strips keeps the network in one piece.
    strips = np.floor(places[:, 0] * np.sqrt(patches / 3))
    path = np.lexsort((places[:, 1] * (-1) ** strips, strips))
    ends = np.r_[sources, path[:-1]], np.r_[targets, path[1:]]
    links = sparse.csr_array((np.ones(len(ends[0])), ends), (patches, patches))
    links = sparse.csr_array(links + links.T)
    links.data = generator.uniform(0.5, 1.5, links.nnz)
    return links


def measure(patches: int) -> tuple[float, float, int, bool]:
    """Seconds of processor time, the peak of memory in GB, the states, and whether all is well."""
    generator = np.random.default_rng(0)
    growth = {name: generator.uniform(0.7, 1.5, patches).tolist() for name in "rs"}
    domain = {"patches": patches, "matrix": landscape(patches, generator)}
    problem, solve = fs.Problem(equations=EQUATIONS, parameters=growth, domain=domain), fs.solve
    began = time.process_time()
    found = solve(problem)
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e6)
    return seconds, gigabytes, len(found), found.satisfactory


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="200 and 2,000 patches")
    runs = []
    for patches in (200, 2000) if parser.parse_args().quick else (1000, 10_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            runs.append(pool.submit(measure, patches).result())
        seconds, gigabytes, states, satisfactory = runs[-1]
        audit = "balanced" if satisfactory else "NOT satisfactory"
        print(f"{patches:6} patches {seconds:7.1f} s {gigabytes:5.2f} GB  {states} states, {audit}")
    ratio = runs[1][0] / runs[0][0]
    met = ratio <= 20 and runs[1][1] < 1 and all(run[3] for run in runs)
    print(f"The ratio is {ratio:.1f}. The target is {'met' if met else 'not met'}.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
