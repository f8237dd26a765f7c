"""What is asked: the network in its future, its conditions, and the works that may be done."""
