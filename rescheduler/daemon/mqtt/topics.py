"""The topics of one area."""

from urllib.parse import quote

ROOT = "rescheduler/v1"
RESERVED = "/+#%"


def level(name: str) -> str:
    """A name as one topic level: what MQTT would act on, or refuse, is percent-encoded."""
    return "".join(
        letter if letter.isprintable() and letter not in RESERVED else quote(letter, safe="")
        for letter in name
    )


class Topics:
    def __init__(self, area: str) -> None:
        self.area = area
        self.root = f"{ROOT}/{level(area)}"
        self.events = f"{self.root}/events"
        self.all_events = f"{self.events}/#"  # matches `events` itself too
        self.plan = f"{self.root}/plan"
        self.all_trains = f"{self.root}/trains/+"
        self.status = f"{self.root}/status"
        self.rejected = f"{self.root}/rejected"
        self.what_if = f"{self.root}/what-if/request"

    def train(self, train: str) -> str:
        return f"{self.root}/trains/{level(train)}"

    def hand_over(self, neighbour: str, boundary: str) -> str:
        """What this area tells a neighbour of one of its own boundaries."""
        return f"{self.root}/hand-over/{level(neighbour)}/{level(boundary)}"

    def reply(self, request: str) -> str:
        return f"{self.root}/what-if/reply/{level(request)}"
