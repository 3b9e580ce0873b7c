description: The default study with wide tuning ranges, more members and ten twins. Hours of CPU.
repeats: 10
cycles: 220
burn_in: 20
tune_repeats: 3
ensemble_sizes: [10, 20, 40, 100]
observation_densities: [1.0, 0.5, 0.25, {density: 0.5, layout: block}, {density: 0.5, layout: random}]

models:
  linear: {size: 100}
  lorenz96-40: {type: lorenz96, size: 40}
  lorenz96-1000: {type: lorenz96, size: 1000}

# Each filter has 48 candidates.
filters:
  iewpf:
    tune:
      relaxation: [0.1, 0.25, 0.5, 0.9, 1.5, 2.5]
      relaxation_start: [0, 0.5]
      upper_fraction: [0, 0.35, 0.65, 1]
  two_stage_iewpf:
    tune:
      relaxation: [0.1, 0.25, 0.5, 0.9, 1.5, 2.5]
      relaxation_start: [0, 0.5]
      beta: [0.25, 0.5, 1, 2]
  letkf:
    tune:
      radius: [0.5, 1, 2, 3, 5, 9]
      inflation: [1.0, 1.05, 1.15, adaptive]
      rotate: [false, true]
  enkf:
    tune:
      radius: [0.5, 1, 2, 3, 5, 9]
      inflation: [1.0, 1.05, 1.15, adaptive]
      rtps: [0, 0.3]
  sir:
    tune:
      jitter: [0, 0.5, 1, 1.5, 2, 3]
      resample_below: [0.1, 0.25, 0.5, 1.0]
      resampling: [systematic, residual]
  kalman: {models: [linear]}
  optimal_interpolation: {models: [lorenz96-40, lorenz96-1000]}
  free: {}
