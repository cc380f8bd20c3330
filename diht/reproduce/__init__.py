"""The paper's evaluation: its grid of runs, its four measures and its tables, beside ours."""
