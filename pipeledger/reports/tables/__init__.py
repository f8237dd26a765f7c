"""A run's events as tables, and the results that the API returns."""
