"""The topology controller, and the schedules that it follows."""
