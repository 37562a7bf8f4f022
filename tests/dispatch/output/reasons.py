"""Holds a plan's reasons against its own locks and closures, with nothing from the dispatcher."""

import re
from datetime import timedelta

CLAIM = re.compile(
    r"(?:(?P<train>\S+) holds )?"
    r"(?:(?:platform|track) (?P<track>\S+) at (?P<place>\S+)|the line at (?P<boundary>\S+)"
    r"|the (?:line|points|crossing)[^():]* \((?P<sections>[^()]+)\))"
    r"(?(train)| is closed)"
)
MOVED = re.compile(r"\S+ takes \w+ \S+ at (?P<place>\S+), not (?P<was>[^\s:]+)")


class Reasons:
    """`false` lists what is wrong in a plan. `checked` counts the claims that were looked at."""

    def __init__(self, scenario):
        self.checked = 0
        self.places = {place.id: place for place in scenario.layout.places}
        self.becomes = {train.id: train.becomes for train in scenario.trains}
        signalling = scenario.layout.signalling
        self.lead = timedelta(seconds=signalling.route_setting_s + signalling.sighting_s)

    def false(self, plan, previous=None):
        told = {(t.id, t.date): t.changes for t in previous.trains} if previous else {}
        wrong = [held.reason for held in plan.held if not self._true(plan, held.id, held.reason)]
        for part in plan.trains:
            for wait in part.waits:
                over = wait.until and wait.until <= plan.time
                if not over and not self._explains(plan, part, wait):
                    wrong.append(f"{part.id} at {wait.at}: {wait.reason}")
            new = part.changes != told.get((part.id, part.date))
            for change in part.changes:
                reason = change.partition(": ")[2]
                true = self._true(plan, part.id, reason, lambda lock: True)
                if not true or (new and not self._relevant(plan, part, change, reason)):
                    wrong.append(change)
        return wrong

    def _explains(self, plan, part, wait):
        """The other train has the track while this one waits, or later, and for good if it does."""
        if wait.until is None:
            return self._true(plan, part.id, wait.reason)
        since = wait.since - self.lead
        return self._true(plan, part.id, wait.reason, lambda k: k.until and k.until > since)

    def _relevant(self, plan, part, change, reason):
        """Stock is its own. A platform that is named is the one given up, while it is needed."""
        if stock := re.fullmatch(r"its stock arrives \w+ as (\S+)", reason):
            return self.becomes.get(stock[1]) == part.id
        moved, claim = MOVED.match(change), CLAIM.match(reason)
        if not (moved and claim):
            return True
        if claim["place"] == moved["place"] and claim["track"] == moved["was"]:
            return self._true(plan, part.id, reason, lambda k: not k.until or k.until > plan.time)
        return not {lock.section for lock in part.locks}.issuperset(self._sections(claim))

    def _true(self, plan, own, reason, fits=lambda lock: lock.until is None):
        claims = [claim for words in reason.split(" and ") if (claim := CLAIM.match(words))]
        self.checked += len(claims)
        if not claims:
            return not re.search(r" holds (?!it$)| is closed", reason)
        for claim in claims:
            locks = [k for part in plan.trains if part.id == claim["train"] for k in part.locks]
            keeping = locks if claim["train"] else plan.closures
            sections = self._sections(claim)
            if claim["train"] == own or not any(k.section in sections and fits(k) for k in keeping):
                return False
        return True

    def _sections(self, claim):
        if claim["sections"]:
            return claim["sections"].split(" x ")
        tracks = self.places[claim["place"] or claim["boundary"]].tracks
        return [track.section for track in tracks if claim["track"] in (None, track.id)]
