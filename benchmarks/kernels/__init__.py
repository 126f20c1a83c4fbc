"""Cost and gradient without spinjax: two plain JAX baselines, and a C kernel as the practical limit."""
