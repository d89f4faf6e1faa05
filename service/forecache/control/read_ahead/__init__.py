"""Finds the objects that follow each request, from ids alone."""
