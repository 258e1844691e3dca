"""The searches of `fit`, which cannot choose its settings."""
