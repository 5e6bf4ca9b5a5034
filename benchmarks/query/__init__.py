"""One query a call."""
