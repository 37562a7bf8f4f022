"""The primal side: construction, repair and large neighbourhood search."""
