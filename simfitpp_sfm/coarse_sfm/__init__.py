"""A coarse reconstruction, good to a degree or so, which every scene gets and its pairs are judged by."""
