"""Events in, plans out."""
