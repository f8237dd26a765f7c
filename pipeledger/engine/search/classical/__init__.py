"""The published sizing methods `granados`, `nlp` and `lp`."""
