"""From settings and data to an agent, and from its events to a Result."""
