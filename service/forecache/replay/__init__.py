"""The offline driver: plays a trace through the same controller that the service runs."""
