"""What an LRU would give at other capacities, estimated from a sample of the traffic. It changes no plan."""
