"""The compiled part of building trees. It is a package so that it has a cache of its own."""
