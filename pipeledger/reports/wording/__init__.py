"""Amounts, units, study keys and verdicts in a planner's words."""
