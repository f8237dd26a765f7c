"""Sampling futures, and trying a plan in them here or on a cluster."""
