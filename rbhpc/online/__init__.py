"""The model that users evaluate, and its results. NumPy and h5py only."""
