"""Reads the plain lines of a long Common or Combined log in columns. Every other line goes to the line parser."""
