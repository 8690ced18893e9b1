"""Steps that judge pairs by the whole view graph: stationary matches, weak pairs, cycles and marginal inliers."""
