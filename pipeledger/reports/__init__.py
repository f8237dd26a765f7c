"""What is shown: answers, tables, exports and pages, all folded from recorded events."""
