"""MQTT, journal, clock and HTTP around the dispatcher. `daemon` tells the whole story."""
