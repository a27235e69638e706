"""A contingency screen for people: its verdict and its tables, on the terminal or in a workbook."""
