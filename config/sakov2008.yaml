description: Sakov and Oke (2008), Lorenz-96 with no model error, with the settings and figures that DAPPER publishes.
repeats: 5
cycles: 1000
burn_in: 400

models:
  lorenz96:
    model_error: 0
    initial_error: 0.001
    observations: {every: 1, variance: 1}

filters:
  enkf: {ensemble_sizes: [40], inflation: 1.06, inflate: analysis}
  etkf: {ensemble_sizes: [24], inflation: 1.013, inflate: analysis, rotate: true}
  letkf: {ensemble_sizes: [7], inflation: 1.04, inflate: analysis, rotate: true, radius: 7.28}
  optimal_interpolation: {ensemble_sizes: [40]}
  free: {ensemble_sizes: [40]}

claims:
  - says: The error of the analysis
    source: DAPPER 1.7.1
    tolerance: 10%
    cases:
      - {of: {filter: enkf}, value: 0.22}
      - {of: {filter: etkf}, value: 0.18}
      - {of: {filter: letkf}, value: 0.22}
      - {of: {filter: optimal_interpolation}, value: 0.95}
      - {of: {filter: free}, value: 3.6}
