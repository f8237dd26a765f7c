"""The network as arrays, its .inp text, and its hydraulics."""
