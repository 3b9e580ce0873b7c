"""The error sizes at which the normalised IEWPF recovers σ: the study `parameters`, with 100 systems and one twin."""

from pathlib import Path

import yaml

import twinbench

STUDY = yaml.safe_load((Path(__file__).parents[1] / "config" / "parameters.yaml").read_text())
WALKS = (0.3, 3, 30)  # Q_η / Q
# R / Q, and the relaxation.
CASES = ((0.1, 0), (1, 0), (10, 0), (10, 5))


def error_of_sigma(q, r, walk, relaxation):
    """The mean over the last 50 of 300 cycles."""
    model = STUDY["models"]["precise"] | {"copies": 100, "model_error": q}
    model["observations"] = model["observations"] | {"variance": r}
    model["estimate"] = {"sigma": model["estimate"]["sigma"] | {"step_variance": walk}}
    filter = {"type": "iewpf", "scaling": "normalised", "relaxation": relaxation, "relaxation_start": 0.5}
    run = twinbench.run(model=model, filter=filter, ensemble_size=10, cycles=300, burn_in=250, forecast_scores=False)
    return f"{run.attrs['scores']['parameter_rmse']:.2f}" if run.attrs["status"] == "ok" else run.attrs["status"]


if __name__ == "__main__":
    print("| Q | R / Q | relaxation |", " | ".join(f"Q_η = {walk} Q" for walk in WALKS), "|")
    for q in (1e-2, 1e-3, 1e-4, 1e-5):
        for ratio, relaxation in CASES:
            errors = (error_of_sigma(q, ratio * q, walk * q, relaxation) for walk in WALKS)
            print(f"| {q:.0e} | {ratio} | {relaxation} |", " | ".join(errors), "|", flush=True)
