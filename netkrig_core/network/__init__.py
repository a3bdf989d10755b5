"""Lines to a graph, points on it, and the distances between them."""
