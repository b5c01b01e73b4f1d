"""Takes in a network or a grid of series, and remembers the shape in which they came."""
