"""Covariances, solvers, resampling, localisation and scores: arrays in, arrays out."""
