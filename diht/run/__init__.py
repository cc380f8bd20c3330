"""A whole network on this machine: from the user's arguments to a Result."""
