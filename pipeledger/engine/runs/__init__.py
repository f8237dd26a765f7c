"""A run from start to end: its steps, final check and evidence, and branches from it."""
