"""What `auto` expects of each cache's next request."""
