name: python_model
repeats: 3
cycles: 60
burn_in: 20
ensemble_sizes: [20]
observation_densities: [1.0, 0.5]
models:
  mine:
    type: python
    step: my_model.py:step
    size: 40
    geometry: ring
    initial_state: 8
    model_error: 0.01
    observations: {every: 5, variance: 0.5}
filters:
  letkf: {radius: 4, inflation: 1.05}
  iewpf: {}
  free: {}
