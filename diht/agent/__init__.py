"""The agent: one member of the network, holding some rows of A and b."""
