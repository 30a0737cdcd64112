"""What the commands share: arguments, printing, and running as one of several ranks."""
