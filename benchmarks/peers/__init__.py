"""One adapter per peer. Each runs in the peer's own environment, where spinjax is absent."""
