"""Deciding in which year each work is built."""
