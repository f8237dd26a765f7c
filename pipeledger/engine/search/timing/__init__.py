"""In which year each work is built: the policies of `plan`."""
