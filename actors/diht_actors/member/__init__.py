"""A member of a network: its links, the election, sums, consensus and the ending."""
