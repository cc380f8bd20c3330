"""Running agents on several machines."""
