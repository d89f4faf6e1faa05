"""The paper's policies, and the projection that they share."""
