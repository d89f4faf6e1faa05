"""What is known of the network and its objects: the catalogue, sizes, routes, predictions and utilities."""
