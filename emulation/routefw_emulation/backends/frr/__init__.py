"""A real FRR router for each node, in namespaces of its own."""
