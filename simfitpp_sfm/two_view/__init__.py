"""Two-view geometry: robust estimators, the a contrario test, classification, and the table of all pairs' results."""
