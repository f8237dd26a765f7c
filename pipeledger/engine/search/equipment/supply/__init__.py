"""The search for a network that leaks, or is short of water: year by year, by marginal worth."""
