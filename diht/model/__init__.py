"""What one agent can work out from its own rows."""
