# A river's level at three places, each feeding the next. The readings are made up; there is no truth to score against.
name: real_observations
repeats: 2
burn_in: 3
ensemble_sizes: [30]
models:
  river:
    type: linear
    matrix: flow.csv
    geometry: line
    model_error: 0.1
    observations: {file: gauges.csv, variance: 0.05}
filters:
  kalman: {}
  etkf: {}
  free: {}
