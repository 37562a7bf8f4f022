"""What is known and what is planned."""
