"""The public benchmark sets."""
