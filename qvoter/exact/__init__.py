"""The master equation, solved exactly."""
