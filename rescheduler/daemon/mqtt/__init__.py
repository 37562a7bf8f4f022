"""The broker and the wire."""
