"""Brings units into line with the facts."""
