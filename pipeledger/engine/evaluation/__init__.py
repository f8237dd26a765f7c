"""The one judge of a plan: what it costs, and which requirements it meets."""
