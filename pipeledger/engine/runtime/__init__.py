"""Worker processes, deadlines, and the model of cost from which effort follows."""
