"""The calls that a run is offered: drawn at random, or read from a file."""
