"""Markov-chain numerics that know nothing of voters."""
