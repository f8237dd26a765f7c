"""Which pumps, tanks, valves, generators and new mains, with which settings."""
