"""What holds fills back: a rate (`pace`), a number at a time (`gate`), and a wait after a failure (`backoff`)."""
