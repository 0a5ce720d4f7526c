"""The throughput of a sweep on two workers against one, and its memory against its size.

python benchmarks/sweep_workers.py [--quick]
"""

import json
import subprocess
import sys
import tempfile
import time

import numpy as np
import psutil

import femsteady as fs

SPEEDUP = 1.6
GROWTH = 1.15  # of the peak memory, for four times the points


def regime_map(steps: int, workers: int) -> None:
    grid = {"a": np.linspace(0.1, 3, steps), "c": np.linspace(0.1, 1.2, steps)}
    problem, sweep = fs.load("ivlev"), fs.sweep
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        swept = sweep(problem, grid, workers=workers, out=out)
        seconds = time.perf_counter() - start
    json.dump([seconds, [point.answer for point in swept]], sys.stdout)


def measure(steps: int, workers: int) -> tuple[float, float, list]:
    """Seconds, the peak megabytes of all its processes together, and the answers."""
    with tempfile.TemporaryFile() as output:
        child = psutil.Popen([sys.executable, __file__, str(steps), str(workers)], stdout=output)
        peak = 0
        while child.poll() is None:
            try:
                family = [child, *child.children()]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.2)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, child.args)
        output.seek(0)
        seconds, answers = json.load(output)
    print(f"{steps} x {steps} points, {workers} worker(s): {seconds:6.1f} s, {peak / 1e6:4.0f} MB")
    return seconds, peak / 1e6, answers


def main(steps: int) -> None:
    alone, _, answers = measure(steps, 1)
    together, memory, same = measure(steps, 2)
    _, less, _ = measure(steps // 2, 2)
    speedup, growth = alone / together, memory / less
    verdict = {True: "met", False: "NOT met"}
    print(f"Throughput: {speedup:.2f} times (at least {SPEEDUP}: {verdict[speedup >= SPEEDUP]})")
    print(f"Memory: {growth:.2f} times (at most {GROWTH}: {verdict[growth <= GROWTH]})")
    print(f"The same answers, to the last digit: {verdict[answers == same]}")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        regime_map(*map(int, sys.argv[1:]))
    else:
        main(4 if "--quick" in sys.argv else 20)
