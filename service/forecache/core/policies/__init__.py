"""The policies, a file each. `dispatch` is the one interface that the rest of the step calls."""
