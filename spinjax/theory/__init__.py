"""Closed-form pulses, Pontryagin extremals, robustness measures and composite pulses."""
