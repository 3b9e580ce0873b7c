"""A study: its keys, its grid of runs, their ids, and tuning."""
