name: building_blocks
repeats: 2
cycles: 40
burn_in: 10
models:
  lorenz96: {size: 20, observations: {every: 2}}
filters:
  serial: {type: serial_filter.py:SerialFilter, inflation: 1.03}
  extended: {type: extended_kalman.py:ExtendedKalman}
  smoother: {type: smoother.py:Smoother, ensemble_sizes: [60]}
  letkf: {inflation: 1.03}
