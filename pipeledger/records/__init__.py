"""A utility's own records of mains and breaks, and the rates that they show."""
