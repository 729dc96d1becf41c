"""One slot's best action, given the cost to go."""
