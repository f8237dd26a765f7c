"""The built-in requirements."""
