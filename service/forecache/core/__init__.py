"""The mathematics, on arrays alone: no names, no I/O and no clock."""
