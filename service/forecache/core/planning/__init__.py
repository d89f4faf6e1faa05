"""From a policy's proposal to the published plan, and the caches that are simulated beside it."""
