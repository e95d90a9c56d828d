"""Readers of demands: lists, matrices, and series of matrices."""
