"""Tests a class's claim that its step is linear."""

import numpy as np

from twinbench.models.base import Model
from twinbench.models.framed_step import FramedStep
from twinbench.models.system import System


def steps_linearly(model: Model) -> bool:
    """Whether the first step keeps states that lie on a line on a line, both near the start and far from it."""
    system, rng = System(model, input_seed=None), np.random.default_rng(0)
    origin, step = system.origin(rng), FramedStep(system, 0)
    sizes = np.where(origin == 0, 1, np.abs(origin))
    try:
        for reach in (sizes / 100, 1.0, sizes, 1e6 * sizes):
            first, second = origin + reach * rng.standard_normal((2, 2, len(origin)))
            with np.errstate(all="ignore"):
                ends = step.unwatched(np.concatenate([first, second, 3 * second - 2 * first]))
                at_first, at_second, beyond = np.split(ends, 3)
                bend = np.abs(beyond - 3 * at_second + 2 * at_first)
            if not (np.isfinite(ends).all() and (bend <= 1e-5 * np.abs(ends).max(axis=0)).all()):
                return False
    except Exception:  # A step that is not linear need not take every state. A run reports any other fault.
        return False
    finally:
        system.release()
    return True
