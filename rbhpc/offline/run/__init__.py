"""The bookkeeping of an offline run: its files, its journal, its teams of ranks."""
