"""MQTT, journal, clock and HTTP around the dispatcher. `service` tells the whole story."""
