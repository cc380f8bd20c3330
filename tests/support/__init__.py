"""What several test files, and `make soak`, share."""
