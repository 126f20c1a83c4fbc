"""The GRAPE loop, its optimisers and starting guesses, and minimum time."""
