"""What the methods share: the design space, move estimates, screening, tabu search and programs."""
