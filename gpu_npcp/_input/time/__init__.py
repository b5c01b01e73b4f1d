"""All that is read from the time labels of the rows, or done with them."""
