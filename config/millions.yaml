name: millions
description: Five filters on Lorenz-96 at a climate model's size, 2.3 million variables with 1 % observed. It needs 4 GB.
# A show of scale, not a comparison: with every hundredth variable observed, no filter can follow Lorenz-96.
repeats: 1
cycles: 3
forecast_scores: false
ensemble_sizes: [32]
observation_densities: [0.01]

models:
  lorenz96: {size: 2300000}

filters:
  iewpf: {relaxation: 0.25, relaxation_start: 0.5}
  two_stage_iewpf: {relaxation: 0.25, relaxation_start: 0.5}
  ewpf: {}
  letkf: {radius: 2}
  sir: {}
