"""A study as the page shows and edits it. All of it is made from the study's schema."""
