"""Routing and sizing the water supply inside a building."""
