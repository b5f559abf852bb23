"""Tune the three constants of `priced`, by a grid search on validation cells."""

from itertools import product

import numpy as np

import baselines
import wimax_env

GRID = {
    "own": (1.0, 1.5, 2.0, 2.5, 3.0, 4.0),
    "widening": (0.0, 0.05, 0.1, 0.3),
    "feed": (0.2, 0.3, 0.4, 0.6),
}

if __name__ == "__main__":
    cells = wimax_env.draw_cells(500, split="validation", env="reuse")
    best = np.array([baselines.solve(cell, "optimal").value for cell in cells])
    shares = {}
    for prices in product(*GRID.values()):
        rule = baselines.Priced(None, dict(zip(GRID, prices, strict=True)))
        values = [baselines.solve(cell, rule).value for cell in cells]
        shares[prices] = np.mean(values / best)
    for prices in sorted(shares, key=shares.__getitem__, reverse=True)[:5]:
        print(dict(zip(GRID, prices, strict=True)), f"{shares[prices]:.4f} of the optimum")
