"""What the dispatcher is told."""
