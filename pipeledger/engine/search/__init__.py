"""The searches, which choose works. Each folder uses `core`."""
