"""What is decided: sizing methods, plans, the timeline and their evidence."""
