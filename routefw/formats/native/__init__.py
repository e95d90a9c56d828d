"""routefw's own files: scenarios, plans and inventories."""
