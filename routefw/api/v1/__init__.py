"""Stubs that ``scripts/generate-stubs`` makes from ``proto/``."""
