"""From whatever a user brings, be it a name, a file or another library's model, to an agent."""
