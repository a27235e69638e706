"""Many AC power flows at once, each in a lane, on the factors of one Jacobian."""
