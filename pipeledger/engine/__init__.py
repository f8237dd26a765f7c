"""What is decided, and how it is judged. See docs/internals/architecture.md."""
