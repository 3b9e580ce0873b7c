# `twinbench list` shows every filter and model with its options. `twinbench check study.yaml` finds mistakes.

name: first                  # the results go to results/first/
seed: 0
repeats: 3                   # independent truths; a verdict needs at least two
cycles: 100                  # observation times
burn_in: 20                  # cycles left out of the time means
save: scores                 # scores | moments | ensemble

ensemble_sizes: [10, 20]
observation_densities: [1.0, 0.5]   # the observed share; or {density: 0.5, layout: block}

models:
  l96:                       # a label of your choice
    type: lorenz96
    size: 40
    model_error: {variance: 0.1, neighbour_covariance: 0.025}   # added at every step
    observations: {every: 5, variance: 0.16}                    # to sweep a model's key: {sweep: [1, 5]}

filters:                     # `type` is the label unless given
  iewpf:
    relaxation_start: 0.5
    tune: {relaxation: [0.25, 0.75, 1.5, 2]}    # the best is picked for each cell, on twins that are never scored
  letkf:
    tune: {radius: [1, 2, 4, 8]}
  sir: {jitter: [0, 1]}      # a list is a sweep: each value is scored
  free: {}                   # no assimilation
