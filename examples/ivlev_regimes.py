"""Who persists in the Ivlev model, as the growth rates of prey (a) and predator (c) vary.

python ivlev_regimes.py FOLDER [--quick]
"""

import sys
from pathlib import Path

import numpy as np

import femsteady as fs


def main(out: Path, quick: bool = False) -> dict:
    steps = 2 if quick else 20
    grid = {"a": np.linspace(0.1, 3, steps), "c": np.linspace(0.1, 1.2, steps)}
    swept = fs.sweep(fs.load("ivlev"), grid, out=out)
    fs.export(swept, out)
    print(swept)
    return {"regimes": swept.regimes.tolist()}


if __name__ == "__main__":
    folders = [word for word in sys.argv[1:] if word != "--quick"]
    main(Path(folders[0] if folders else "ivlev-regimes"), "--quick" in sys.argv)
