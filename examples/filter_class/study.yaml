name: filter_class
repeats: 2
cycles: 60
burn_in: 20
ensemble_sizes: [30]
models:
  lorenz63: {}
filters:
  swept: {type: my_filter.py:MyEnkf, inflation: [1.0, 1.1]}
  tuned: {type: my_filter.py:MyEnkf, tune: {inflation: [1.0, 1.05, 1.2]}}
  enkf: {}
