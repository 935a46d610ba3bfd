"""Where a table is among lines of text, and what the lines around it state."""
