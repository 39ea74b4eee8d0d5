"""Objects as Arrow tables for the store, and back."""
