"""The array: several channels that share slices, and the logic around their groups."""
