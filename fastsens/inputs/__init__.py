"""Users' files of constraints, contingencies and MW by bus, checked against a network."""
