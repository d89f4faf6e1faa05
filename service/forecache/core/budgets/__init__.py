"""Long-run constraints: the storage budget, and budgets on routing cost and mean delay."""
