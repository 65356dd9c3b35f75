"""Published variants of the q-voter model."""
