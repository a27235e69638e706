"""Files and other tools' objects, as plain tables."""
