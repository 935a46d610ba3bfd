"""What the two stages share: the table, and what its cells, units and dates mean."""
