name: model_class
repeats: 2
cycles: 30
burn_in: 5
ensemble_sizes: [30]
models:
  pendulum:
    type: pendulum.py:Pendulum
    gusts: {sweep: [0.02, 0.1]}
    initial_state: [1.5, 0]
    initial_error: 0.1
    observations: {every: 5, variance: 0.05, variables: [0], missing: 0.2}
filters:
  etkf: {}
  mips: {}
