from tests.brokers import mosquitto  # noqa: F401
