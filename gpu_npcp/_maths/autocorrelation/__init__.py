"""How strongly rows depend on earlier rows, and what allows for that."""
