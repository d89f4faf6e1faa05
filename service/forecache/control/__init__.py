"""One deployment as a state machine: events in, plans and figures out. No I/O, and no clock."""
