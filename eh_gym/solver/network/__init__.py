"""Many nodes: the price of a channel, the bound that it gives, and the exact optimum for two small nodes."""
