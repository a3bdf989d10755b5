"""A quantile regression forest (Meinshausen), from scikit-learn's trees."""

import sys

import numpy as np
from sklearn.ensemble import RandomForestRegressor

given = dict(np.load(sys.argv[1]))
order = np.argsort(given["values"])
known, values, held = given["known"][order], given["values"][order], given["held"]
forest = RandomForestRegressor(300, min_samples_leaf=3, max_features=0.5, random_state=0)
forest.fit(known, values)
weights = np.zeros((len(held), len(known)))
for own, other in zip(forest.apply(held).T, forest.apply(known).T):
    shares_a_leaf = own[:, None] == other
    weights += shares_a_leaf / shares_a_leaf.sum(axis=1, keepdims=True)
ranks = np.cumsum(weights, axis=1) / len(forest)
limits = [values[(ranks >= 0.5 + side * given["level"] / 2).argmax(axis=1)] for side in (-1, 1)]
np.savez(sys.argv[1], found=np.column_stack([forest.predict(held), *limits]))
