"""Forests as plain arrays, which a checkpoint can hold. skl2onnx converts each, and one node runs them all."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from onnx import helper
from skl2onnx import to_onnx

from mpn_export.builder import ML_DOMAIN, OPSETS, GraphBuilder
from mpn_runtime.arrays import Array

# Trees learn from whole numbers of this many to a unit, so that no split lies within the rounding of a steady value.
_GRID = 256
_GRID_SHIFT = 0.37  # keeps the edges off round values


@dataclass(frozen=True)
class Forest:
    """A forest as arrays. A row for each node, tree after tree. A leaf leads to itself."""

    tree: Array
    fault: Array
    feature: Array
    limit: Array
    below: Array
    above: Array
    value: Array  # of a leaf: what it adds to its fault's chance

    @property
    def roots(self) -> Array:
        return np.flatnonzero(np.diff(self.tree, prepend=-1))

    def leaves(self, features: Array) -> Array:
        """windows x trees"""
        nodes, windows = np.tile(self.roots, (len(features), 1)), np.arange(len(features))[:, None]
        while (self.below[nodes] != nodes).any():
            is_below = features[windows, self.feature[nodes]] <= self.limit[nodes]
            nodes = np.where(is_below, self.below[nodes], self.above[nodes])
        return nodes

    def chances(self, features: Array, faults: int) -> Array:
        by_fault: Array = self.value[self.leaves(features)] @ np.eye(faults, dtype=np.float32)[self.fault[self.roots]]
        return by_fault


def on_grid(features: Array) -> Array:
    """What a forest is fitted on."""
    steps: Array = np.floor(features * _GRID - _GRID_SHIFT)
    return steps


def converted(regressor: Any, fault: int, features: Array) -> Forest:
    """`features` gives the place of each of the regressor's inputs."""
    model = to_onnx(regressor, np.zeros((1, len(features)), np.float32), target_opset=OPSETS)
    node = next(node for node in model.graph.node if node.op_type == "TreeEnsembleRegressor")
    found = {attribute.name: np.array(helper.get_attribute_value(attribute)) for attribute in node.attribute}
    tree, is_leaf = found["nodes_treeids"], found["nodes_modes"] == b"LEAF"
    below, above = (
        np.where(is_leaf, np.arange(len(tree)), tree.searchsorted(tree) + found[name])
        for name in ("nodes_truenodeids", "nodes_falsenodeids")
    )
    value = np.zeros(len(tree), np.float32)
    value[tree.searchsorted(found["target_treeids"]) + found["target_nodeids"]] = found["target_weights"]
    limit = ((np.floor(found["nodes_values"]) + 1 + _GRID_SHIFT) / _GRID).astype(np.float32)
    return Forest(tree, np.full(len(tree), fault), features[found["nodes_featureids"]], limit, below, above, value)


def joined(forests: Sequence[Forest]) -> Forest:
    parts, trees, nodes = [], 0, 0
    for each in forests:
        moved = {"tree": each.tree + trees, "below": each.below + nodes, "above": each.above + nodes}
        parts.append(vars(each) | moved)
        trees, nodes = trees + len(each.roots), nodes + len(each.tree)
    return Forest(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def add_forest(graph: GraphBuilder, forest: Forest, features: str, faults: int) -> str:
    first = forest.tree.searchsorted(forest.tree)
    own = np.arange(len(first)) - first
    is_leaf = forest.below == first + own
    return graph.add(
        "TreeEnsembleRegressor",
        features,
        domain=ML_DOMAIN,
        n_targets=faults,
        nodes_treeids=forest.tree.tolist(),
        nodes_nodeids=own.tolist(),
        nodes_modes=np.where(is_leaf, "LEAF", "BRANCH_LEQ").tolist(),
        nodes_featureids=(forest.feature * ~is_leaf).tolist(),
        nodes_values=forest.limit.tolist(),
        nodes_truenodeids=((forest.below - first) * ~is_leaf).tolist(),
        nodes_falsenodeids=((forest.above - first) * ~is_leaf).tolist(),
        target_treeids=forest.tree[is_leaf].tolist(),
        target_nodeids=own[is_leaf].tolist(),
        target_ids=forest.fault[is_leaf].tolist(),
        target_weights=forest.value[is_leaf].tolist(),
    )
