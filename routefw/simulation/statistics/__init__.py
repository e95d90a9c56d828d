"""What a run counts, and the means and intervals that come of it."""
