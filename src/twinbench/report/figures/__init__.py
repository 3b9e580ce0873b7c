"""The figures: each is a function of one model's results."""
