"""The search of `examine` and of the omnibus. `docs/method.md` gives its steps."""
