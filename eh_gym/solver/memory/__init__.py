"""What fading and traffic remember from slot to slot, as chains that the solvers can plan for."""
