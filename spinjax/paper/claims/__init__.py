"""What the paper states, each beside a computation that can confirm or refute it."""
