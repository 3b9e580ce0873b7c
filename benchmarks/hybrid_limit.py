"""How much any filter could gain on the LETKF: Lorenz-96 with 10 variables, where particles can give the exact answer.

Prints the mean rmse over 5 twins. Where the two sizes of particle filter agree, they have converged to Bayes' rule.
"""

import math
from itertools import product

import twinbench

PROBLEMS = [(1, "square"), (5, "log_abs"), (8, "log_abs"), (12, "log_abs")]
LETKFS = [
    {"type": "letkf", "radius": radius, "inflation": inflation}
    for radius, inflation in product([0.75, 1.5, 2.5, 5], [1.0, 1.05, "adaptive"])
]


def rmse(every: int, operator: str, method: dict | str, count: int) -> float:
    model = {"type": "lorenz96", "size": 10, "observations": {"every": every, "operator": operator}}
    keys = {"density": 0.5, "cycles": 200, "burn_in": 20, "forecast_scores": False, "seed": 2}
    runs = [twinbench.run(model=model, filter=method, ensemble_size=count, repeat=r, **keys) for r in range(5)]
    return sum(run.attrs["scores"].get("rmse", math.inf) for run in runs) / len(runs)


def main() -> None:
    print("| Every | Operator | Best `letkf` | `hybrid` | 10,000 particles | 40,000 | Their gain |")
    for problem in PROBLEMS:
        letkf = min(rmse(*problem, method, 100) for method in LETKFS)
        errors = [letkf, rmse(*problem, {"type": "hybrid", "radius": 7}, 100)]
        errors += [rmse(*problem, "optimal_pf", count) for count in (10_000, 40_000)]
        cells = [problem[0], f"`{problem[1]}`", *(f"{error:.2f}" for error in errors)]
        print("|", " | ".join(map(str, cells)), f"| {100 * (1 - errors[-1] / letkf):.0f} % |", flush=True)


if __name__ == "__main__":
    main()
