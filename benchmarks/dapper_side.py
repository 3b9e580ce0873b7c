"""DAPPER's half of `beside_dapper.py`, which starts it in DAPPER's own environment.

It answers each line of JSON that describes a run with a line that holds its CPU seconds and analysis means.
"""

import json
import sys
import time
from contextlib import redirect_stdout

import numpy as np

with redirect_stdout(sys.stderr):
    import dapper
    from dapper import da_methods, mods
    from dapper.mods import Lorenz63, Lorenz96
    from dapper.tools import progressbar
    from dapper.tools.localization import localization_setup, pairwise_distances, rectangular_partitioning

GASPARI_COHN = 1.82  # The half-width, in units of DAPPER's loc_rad.


class AnalysisMeans:
    """Takes the place of DAPPER's statistics, so that it is timed on forecasts and analyses alone."""

    def __init__(self, *_, **__):
        self.means, self.stat_register = {}, []
        self.trHK, self.N_eff, self.resmpl, self.wroot = {}, {}, {}, {}

    def assess(self, step, cycle=None, stage="a", E=None, w=None):
        if cycle is not None and stage == "a":
            self.means[cycle] = E.mean(axis=0) if w is None else w @ E

    def __getattr__(self, name):
        return lambda *_, **__: None


def covariance(error, size, scale=1.0):
    if not isinstance(error, dict):
        return error * scale
    beside = np.roll(np.eye(size), 1, axis=1)
    return scale * (error["variance"] * np.eye(size) + error["neighbour_covariance"] * (beside + beside.T))


def hidden_markov_model(model, start, cycles, batch):
    step = {"lorenz63": Lorenz63, "lorenz96": Lorenz96}[model["type"]].step
    size = len(start)
    observations = mods.partial_Id_Obs(size, np.arange(size))
    # DAPPER's usual localiser would work out this table again in every cycle.
    points = np.arange(size)[:, None]
    distances = np.asfortranarray(pairwise_distances(points, points, (size,)))
    observations["localizer"] = localization_setup(lambda: distances, rectangular_partitioning((size,), (batch,)))
    observations["noise"] = model["observations"]["variance"]
    noise = mods.GaussRV(C=covariance(model["model_error"], size, 1 / model["dt"]), M=size)
    return mods.HiddenMarkovModel(
        {"M": size, "model": step, "noise": noise},
        observations,
        mods.Chronology(model["dt"], dko=model["observations"]["every"], Ko=cycles - 1, BurnIn=0),
        mods.GaussRV(mu=start, C=covariance(model["initial_error"], size)),
    )


def method(options, members):
    if options["type"] == "sir":
        return da_methods.PartFilt(N=members, reg=options["jitter"], NER=options["resample_below"])
    if options["type"] == "enkf":
        return da_methods.EnKF("PertObs", N=members, infl=options["inflation"])
    radius = options["radius"] / GASPARI_COHN
    return da_methods.LETKF(N=members, loc_rad=radius, infl=options["inflation"], rot=options["rotate"])


def run(model, filter, ensemble_size, start, observations, seed, batch):
    dapper.set_seed(seed + 1)  # It refuses 0.
    system = hidden_markov_model(model, np.array(start), len(observations), batch)
    # These factorise the covariances, outside the timing.
    system.X0.sample(1), system.Dyn.noise.sample(1), system.Obs(0).noise.C.sym_sqrt_inv
    observations = np.array(observations)
    experiment = method(filter, ensemble_size)
    began = time.process_time()
    experiment.assimilate(system, None, observations)
    seconds = time.process_time() - began
    return {"seconds": seconds, "means": [mean.tolist() for mean in experiment.stats.means.values()]}


if __name__ == "__main__":
    progressbar.disable_progbar = progressbar.disable_user_interaction = True
    dapper.stats.Stats = AnalysisMeans
    for line in sys.stdin:
        with redirect_stdout(sys.stderr):
            answer = run(**json.loads(line))
        print(json.dumps(answer), flush=True)
