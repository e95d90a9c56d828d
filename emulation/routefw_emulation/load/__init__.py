"""Sends the traffic matrix at its scaled rates over shaped links, and holds it to the model."""
