"""The CPU time of the nonlinear filters over the LETKF's, on Lorenz-96 with every other variable observed.

All have the same radius, and the LETKF rotates, as the hybrid's own does. Each time is the least of three runs.
With --parts, what each of the hybrid's parts is worth instead.
"""

import sys

import twinbench

RADIUS = {20: 3, 100: 5, 200: 5}
FILTERS = {
    "letkf": {"type": "letkf", "rotate": True},
    "hybrid": {"type": "hybrid"},
    "look_back: 0": {"type": "hybrid", "look_back": 0},
    "local_pf": {"type": "local_pf"},
}


def seconds_per_cycle(method: dict, size: int, count: int, operator: str) -> float:
    model = {"type": "lorenz96", "size": size, "observations": {"every": 8, "operator": operator}}
    cycles = max(5, 200_000 // (size * count))
    keys = {"ensemble_size": count, "density": 0.5, "cycles": cycles, "forecast_scores": False}
    for repeat in range(10):  # A run that diverges stops early, so its time is not that of all the cycles.
        run = twinbench.run(model=model, filter=method | {"radius": RADIUS[count]}, repeat=repeat, **keys)
        if run.attrs["status"] == "ok":
            return run.attrs["seconds"] / cycles
    sys.exit(f"{method} finished on no twin of {model}: {run.attrs['reason']}")


def main() -> None:
    print(f"{'size':>5} {'N':>4} {'operator':>9} {'letkf, ms':>10}", *(f"{name:>13}" for name in list(FILTERS)[1:]))
    for size in (40, 1000):
        for count in RADIUS:
            for operator in ("identity", "log_abs"):
                rounds = [[seconds_per_cycle(f, size, count, operator) for f in FILTERS.values()] for _ in range(3)]
                letkf, *others = map(min, zip(*rounds, strict=True))
                print(
                    f"{size:5} {count:4} {operator:>9} {1e3 * letkf:10.2f}", *(f"{t / letkf:11.2f} ×" for t in others)
                )


def parts() -> None:
    """What each part is worth: fair_crps without it, over that with all, on 10 twins with 100 members."""
    problems = [(8, "identity"), (5, "square"), (1, "log_abs")]
    print("| Without |", " | ".join(f"every {every}, {operator}" for every, operator in problems), "|")

    def score(every: int, operator: str, **options: float) -> float:
        model = {"type": "lorenz96", "observations": {"every": every, "operator": operator}}
        keys = {"ensemble_size": 100, "density": 0.5, "cycles": 150, "burn_in": 20, "forecast_scores": False, "seed": 2}
        method = {"type": "hybrid", "radius": 5} | options
        runs = [twinbench.run(model=model, filter=method, repeat=repeat, **keys) for repeat in range(10)]
        return sum(run.attrs["scores"].get("fair_crps", float("inf")) for run in runs)

    whole = [score(*problem) for problem in problems]
    for option in ("look_back", "widening", "particle_share"):
        ratios = (score(*problem, **{option: 0}) / due for problem, due in zip(problems, whole, strict=True))
        print(f"| `{option}` |", " | ".join(f"{ratio:.2f}" for ratio in ratios), "|", flush=True)


if __name__ == "__main__":
    parts() if "--parts" in sys.argv else main()
