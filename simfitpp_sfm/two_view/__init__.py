"""One pair: rays, estimators, the chance test and classification. Nothing here sees a path."""
