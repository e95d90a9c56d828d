"""The steps that bring the network to the intent: applying, rerouting and admitting."""
