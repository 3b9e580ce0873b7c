name: ades2015_small
description: The experiments of ades2015 on 64 × 64 points, with the filters tuned and three twins. Five minutes of CPU.
# Q keeps its length in grid points, so it disturbs the large eddies more than on the paper's grid.
repeats: 1
cycles: 8
burn_in: 2
save: moments
forecast_scores: false
tune_repeats: 1
ensemble_sizes: [32]
observation_densities: [0.25]

models:
  vorticity: {side: 64, repeats: 3}
  sensitivity: {type: vorticity, side: 64}
  networks:
    type: vorticity
    side: 64
    observation_densities:
      - 1.0
      - 0.0625
      - 0.015625
      - {density: 0.25, region: not_south_east}
      - {density: 0.25, region: west}
  long-Q:
    type: vorticity
    side: 64
    model_error: {variance: 2.5e-5, correlation: soar, length: 9}
    truth: &true_error {model_error: {variance: 2.5e-5, correlation: soar, length: 5}}
  large-Q:
    type: vorticity
    side: 64
    model_error: {variance: 4.0e-4, correlation: soar, length: 5}
    truth: *true_error
  more-members: {type: vorticity, side: 64, ensemble_sizes: [128]}

filters:
  ewpf-printed: {type: ewpf, relaxation: 0.2, models: [sensitivity, networks, long-Q, large-Q, more-members]}
  ewpf-b: {type: ewpf, relaxation: [0.008, 0.05, 0.4], models: [sensitivity]}
  ewpf-keep: {type: ewpf, relaxation: 0.2, keep: [0.7, 0.9, 1.0], models: [sensitivity]}
  ewpf: {tune: {relaxation: [0.05, 0.2, 0.8]}, models: [vorticity]}
  iewpf: {tune: {relaxation: [0.05, 0.2, 0.8]}, models: [vorticity]}
  two_stage_iewpf: {tune: {relaxation: [0.05, 0.2, 0.8]}, models: [vorticity]}
  letkf: {tune: {radius: [2, 4, 8]}, models: [vorticity]}
  enkf: {tune: {radius: [2, 4, 8]}, models: [vorticity]}
  sir: {models: [vorticity]}
  free: {models: [vorticity]}
