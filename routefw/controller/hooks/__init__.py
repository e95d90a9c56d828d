"""Runs a method's hooks in processes of their own, where they can be timed and killed."""
