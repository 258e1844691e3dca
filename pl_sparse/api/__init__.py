"""The calls that users make, on a device or on counts that they already have."""
