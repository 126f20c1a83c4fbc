"""Pulses, spins, targets, problems, units and the cost."""
