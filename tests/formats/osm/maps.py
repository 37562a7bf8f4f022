"""Made-up maps. Points are metres east and north of 50° N, 10° E."""

from xml.sax.saxutils import quoteattr

from rescheduler.formats.io.geography import moved

SWITCH, BUFFERS = {"railway": "switch"}, {"railway": "buffer_stop"}


def location(x, y=0):
    return moved((50, 10), complex(x, y))


def signal(ref, direction):
    return {
        "railway": "signal",
        "railway:signal:main": "yes",
        "railway:signal:direction": direction,
        "ref": ref,
    }


def stop(name, track):
    return {"railway": "stop", "name": name, "local_ref": track}


def write_map(path, ways, nodes):
    """Each way is its points and its tags. `nodes` has tags by point."""

    def tags(own):
        return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in own.items())

    points = list(dict.fromkeys([*(point for way, _ in ways for point in way), *nodes]))
    parts = [
        '<node id="{}" lat="{}" lon="{}">{}</node>'.format(n, *location(*p), tags(nodes.get(p, {})))
        for n, p in enumerate(points, start=1)
    ]
    for n, (way, own) in enumerate(ways, start=1):
        refs = "".join(f'<nd ref="{points.index(point) + 1}"/>' for point in way)
        parts.append(f'<way id="{n}">{refs}{tags({"railway": "rail"} | own)}</way>')
    path.write_text(f'<osm version="0.6">{"".join(parts)}</osm>', "utf-8")
    return path


def station(path, main=None, loop=None, nodes=None, ways=()):
    """A single line with a loop to its north, which is mapped from east to west.

    ──A▷── ┬ ◁P2─ 2 ─N2▷ ┬ ──◁F──
           └ ◁P1─ 1 ─N1▷ ┘
    """
    line = [(x, 0) for x in (-2000, -800, -400, -200, 0, 200, 400, 800, 2000)]
    beside = [(400, 0), (200, 10), (0, 10), (-200, 10), (-400, 0)]
    features = {
        (-400, 0): SWITCH | {"ref": "1"},
        (400, 0): SWITCH | {"ref": "2"},
        (-800, 0): signal("A", "forward"),
        (800, 0): signal("F", "backward"),
        (200, 0): signal("N1", "forward"),
        (-200, 0): signal("P1", "backward"),
        (200, 10): signal("N2", "backward"),
        (-200, 10): signal("P2", "forward"),
        (0, 0): stop("Mühle Hauptbahnhof", "1"),
        (0, 10): stop("Mühle Hauptbahnhof", "2"),
    }
    tracks = [
        (line, {"maxspeed": "120"} | (main or {})),
        (beside, {"service": "siding"} | (loop or {})),
    ]
    return write_map(path, [*tracks, *ways], features | (nodes or {}))
