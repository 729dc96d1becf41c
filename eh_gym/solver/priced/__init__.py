"""The tables and constants of our two water-filling rules."""
