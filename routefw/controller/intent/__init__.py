"""What is wanted of the network, and the store that keeps it."""
