"""The definitions, in plain NumPy: nothing here knows of labels, options or backends."""
