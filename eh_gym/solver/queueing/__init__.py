"""The queue alone, with energy for sale at a price."""
