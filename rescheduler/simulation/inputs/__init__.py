"""What will happen, fixed before any train moves."""
