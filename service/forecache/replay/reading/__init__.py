"""From a trace's files to batches of requests, in time order."""
