"""Reads HLS and DASH manifests, which are untrusted: every step costs in proportion to their length, or has a limit."""
