"""Read-ahead, for both kinds of steering: `reader` applies the plan's rules to the log, within the `ledger`'s bound."""
