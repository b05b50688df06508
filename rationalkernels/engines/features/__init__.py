"""The features engine: counts for each item, then their inner products."""
