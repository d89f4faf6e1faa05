"""The release. The build reads it from here."""

__version__ = "0.1.0"
# Raised when the commands or the agent need a service of their own release, or the service such an agent.
PROTOCOL = 1
