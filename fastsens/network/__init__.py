"""A checked network, and the translation between its ids and positions."""
