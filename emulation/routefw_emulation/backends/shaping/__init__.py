"""Gives kernel interfaces a rate, bounded queues and a delay, whatever forwards between them."""
