"""Modes, participation, margins and sensitivities."""
