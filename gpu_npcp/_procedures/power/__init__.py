"""Power studies."""
