"""What clients see: the gRPC service, status and metrics."""
