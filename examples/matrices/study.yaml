# Heat moving between five places, read by three instruments that each average two, and whose errors are correlated.
name: matrices
repeats: 2
cycles: 40
burn_in: 5
ensemble_sizes: [30]
models:
  heat:
    type: linear
    matrix: transition.csv
    initial_state: start.csv
    geometry: places.csv
    model_error: {variance: 0.1, correlation: exponential, length: 2}
    observations: {matrix: averages.csv, error: {file: errors.csv}, missing: 0.1}
filters:
  kalman: {}
  letkf: {radius: 4}
  optimal_pf: {}
