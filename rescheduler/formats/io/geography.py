"""Distances and directions on the earth."""

import math

# Latitude and longitude, in degrees.
Location = tuple[float, float]
METRES_PER_DEGREE = 111_250


def offset_m(origin: Location, location: Location) -> complex:
    """Metres east, and imaginary metres north. It is meant for one region, not for the globe."""
    north, east = location[0] - origin[0], (location[1] - origin[1] + 180) % 360 - 180
    shrunk = math.cos(math.radians((origin[0] + location[0]) / 2))
    return METRES_PER_DEGREE * complex(east * shrunk, north)


def moved(origin: Location, offset: complex) -> Location:
    """The location at an offset, to the nearest metre or so."""
    degrees = offset / METRES_PER_DEGREE
    longitude = origin[1] + degrees.real / math.cos(math.radians(origin[0]))
    return round(origin[0] + degrees.imag, 5), round((longitude + 180) % 360 - 180, 5)


def turn(one: complex, other: complex) -> float:
    """The angle from one direction to another, in degrees. To the left is positive."""
    relative = other * one.conjugate()
    return math.degrees(math.atan2(relative.imag, relative.real))
