"""Reads HLS and DASH manifests into the renditions of a title."""
