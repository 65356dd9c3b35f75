"""Who the voters are, who never changes, and when a voter flips."""
