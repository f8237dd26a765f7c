"""The sizing methods. Each is a function of a `Task` that yields events and does no I/O."""
