"""What is decided, and how it is judged. docs/architecture.md follows one plan through it."""
