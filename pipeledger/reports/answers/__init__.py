"""What `compare`, `replay` and `verify` answer, and how the terminal prints any answer."""
