"""The live page: a read-only view of the controller, for a browser."""
