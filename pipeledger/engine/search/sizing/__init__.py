"""Which size each pipe gets: the methods `search` and `gradient`, and the front."""
