"""From a case file, or a stored model, to a `Problem`."""
