"""The ways to size pipes, and the interface and registry that every method shares."""
