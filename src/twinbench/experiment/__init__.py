"""The twin, the one time loop, and what is recorded of it."""
