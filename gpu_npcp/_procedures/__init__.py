"""The public functions: each validates its input, runs the engine and builds a result."""
