"""What overrules the policy: the operator's pins, bans and purges, and what agents cannot hold."""
