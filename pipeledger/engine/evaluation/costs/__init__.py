"""The terms of a plan's present value, one file each."""
