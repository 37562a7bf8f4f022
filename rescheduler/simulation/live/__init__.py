"""Runs against a real daemon, and the brokers and processes that they start."""
