"""What acts once the power flow is solved: reactive limits, shunts, taps and remote regulation."""
