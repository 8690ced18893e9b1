"""A coarse reconstruction, good to a degree or so: enough to tell one copy of an object from another."""
