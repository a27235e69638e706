"""Write a network as a case file, and name whatever that cannot hold."""
