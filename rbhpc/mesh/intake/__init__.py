"""From the elements that any reader found to a checked mesh of simplices, in metres."""
