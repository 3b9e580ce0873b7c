name: default
description: The IEWPF against LETKF, SIR and EnKF, each tuned, on a linear model and Lorenz-96.
repeats: 3
cycles: 80
burn_in: 20
ensemble_sizes: [10, 20, 40]
observation_densities: [1.0, 0.5, {density: 0.5, layout: block}]

models:
  linear: {size: 100}
  lorenz96-40: {type: lorenz96, size: 40}
  lorenz96-1000: {type: lorenz96, size: 1000}

# Each filter has 9 candidates. `thorough` has wider ranges.
filters:
  iewpf:
    relaxation_start: 0.5
    tune: {relaxation: [0.25, 0.6, 1.5], upper_fraction: [0.25, 0.6, 1.0]}
  two_stage_iewpf:
    relaxation_start: 0.5
    tune: {relaxation: [0.25, 0.6, 1.5], beta: [0.5, 1.0, 2.0]}
  letkf:
    tune: {radius: [1, 2, 4], inflation: [1.0, 1.06, 1.15]}
  enkf:
    tune: {radius: [1, 3, 6], inflation: [1.0, 1.06, 1.15]}
  sir:
    tune: {jitter: [0, 1, 2], resample_below: [0.1, 0.5, 1.0]}
  kalman: {models: [linear]}
  optimal_interpolation: {models: [lorenz96-40, lorenz96-1000]}
  free: {}
