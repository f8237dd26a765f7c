"""Fitting a model to what was measured, and the doubt that is left."""
