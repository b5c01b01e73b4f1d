"""From what the user gave to validated samples and options."""
