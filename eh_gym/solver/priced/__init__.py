"""The tables and constants of our two water-filling rules."""

from eh_gym.solver.priced import daylight as daylight  # It registers the tables for a harvest file.
