"""`batch_test`, with its automatic choices, its checkpoints and its clusters."""
