"""What runs an actor: over TCP, or in the simulator."""
