"""Unfold scenes with duplicate objects, symmetry or things that move. Start with `disambiguate.py`."""
