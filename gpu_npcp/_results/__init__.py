"""What the procedures return.

`stored_fields` holds what was found, `words` prints it and `plots` draws it. The public classes
join those three.
"""
