"""The AC model: a solved power flow, and its derivatives."""
