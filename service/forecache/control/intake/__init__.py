"""From what users post to checked events, and from those to the rows that the step runs."""
