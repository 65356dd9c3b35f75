"""Voters on graphs."""
