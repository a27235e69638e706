"""Results on their way out: files, and tables for the terminal."""
