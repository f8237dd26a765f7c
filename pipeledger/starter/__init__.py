"""A first study for a network: what `init` reads from it, assumes, and writes."""
