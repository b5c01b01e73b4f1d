"""The mathematics of the search by windows. Series are (n, K), with a column for each of K."""
