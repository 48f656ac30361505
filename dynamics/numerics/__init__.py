"""Secular equations, delay roots and event location. No economics."""
