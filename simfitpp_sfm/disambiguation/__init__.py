"""Unfold scenes with duplicate objects and symmetric structure. `flow.py` lists the steps."""
