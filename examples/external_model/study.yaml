# First build the program: cc -O2 -o lorenz96 lorenz96.c
name: external_model
repeats: 2
cycles: 40
burn_in: 15
ensemble_sizes: [20]
models:
  in_c:
    type: external
    command: [./lorenz96, 8, 0.05]
    processes: 2
    size: 40
    geometry: ring
    initial_state: 8
    model_error: 0.1
    observations: {every: 2, variance: 0.16}
filters:
  letkf: {radius: 3, inflation: 1.05}
  free: {}
