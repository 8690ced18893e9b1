"""Steps that judge pairs by the whole view graph: stationary matches, weak pairs, poses and marginal inliers."""
