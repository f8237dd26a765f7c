"""What can be done to a network: one file for each action, on pipes and on equipment."""
