"""`--private`: sums in which no agent can read another's share. See docs/security.md."""
