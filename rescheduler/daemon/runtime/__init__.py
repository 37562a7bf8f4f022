"""Settings, logs and the process's health."""
