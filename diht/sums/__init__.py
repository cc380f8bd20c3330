"""Adding up the agents' answers as whole numbers, so that no total depends on tree or order."""
