"""What the procedures return. `records` holds the data, `text` and `plots` report them, and the
public classes join the three.
"""
