"""One pair: rays, estimators, the a-contrario test and classification. Nothing here sees a path."""
