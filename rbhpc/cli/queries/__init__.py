"""The ways in which `rbhpc online` answers many queries: by rows of a table, and by time steps."""
