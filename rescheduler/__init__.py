"""A real-time railway rescheduling daemon."""
