"""The AC power flow in many periods."""
