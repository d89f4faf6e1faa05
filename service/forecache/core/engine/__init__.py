"""How state is declared, and how the kernels that work on it are compiled."""
