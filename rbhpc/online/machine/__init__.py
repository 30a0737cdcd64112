"""The compiled kernel, and the programs that it runs."""
