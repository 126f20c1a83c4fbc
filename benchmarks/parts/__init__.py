"""One module per part of the suite. Each has `run(conditions) -> Findings`."""
