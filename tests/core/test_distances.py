import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import netkrig_core as nk
from netkrig_core.linalg.sparse_factor import SparseFactor
from netkrig_core.network.trees import structure
from support import reference
from support.networks import distance, graph_with_sites, lattice, random_network, random_sites

seeds = st.integers(0, 10**6)


def shortest_by_networkx(sites):
    graph, count = graph_with_sites(sites), len(sites)
    found = [nx.shortest_path_length(graph, ("site", i), weight="length") for i in range(count)]
    return np.array([[row.get(("site", j), np.inf) for j in range(count)] for row in found])


@given(seeds)
def test_shortest_paths_agree_with_networkx(seed):
    random = np.random.default_rng(seed)
    sites = random_sites(random_network(random), 25, random)
    assert nk.distance_matrix(sites) == pytest.approx(shortest_by_networkx(sites), abs=1e-9)


def test_shortest_paths_through_an_uncontracted_core():
    random = np.random.default_rng(1)
    sites = random_sites(random_network(random, junctions=150, extra=500), 30, random)
    assert nk.distance_matrix(sites) == pytest.approx(shortest_by_networkx(sites), abs=1e-9)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@given(seeds)
def test_resistance_agrees_with_networkx(seed):
    random = np.random.default_rng(seed)
    sites = random_sites(random_network(random, junctions=6, extra=4), 6, random)
    graph = graph_with_sites(sites)
    graph.remove_edges_from(list(nx.selfloop_edges(graph, keys=True)))
    ours = nk.distance_matrix(sites, metric="resistance")
    for i, j in zip(*np.triu_indices(len(sites), 1)):
        piece = graph.subgraph(nx.node_connected_component(graph, ("site", i))).copy()
        expected = np.inf
        if ("site", j) in piece:
            expected = nx.resistance_distance(piece, ("site", i), ("site", j), "length", True)
        assert ours[i, j] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("metric", ["shortest", "resistance"])
def test_sites_on_junctions_and_vertices_are_the_same_both_ways(metric):
    network = nk.build_network([*lattice(3), [(0, 0), (-30, 0), (-30, 40)]])
    one = nk.locate([(100, 100), (-30, 0), (0, 0)], network)
    other = nk.locate([(0, 0), (200, 200), (100, 100), (-30, 40)], network)
    there = nk.distance_matrix(one, other, metric=metric)
    assert there == pytest.approx(nk.distance_matrix(other, one, metric=metric).T)
    assert (there[0, 2], there[1, 3], there[2, 0]) == pytest.approx((0, 40, 0))


@pytest.mark.parametrize("metric", ["shortest", "resistance"])
def test_costs_are_spread_along_lines_and_may_be_zero(metric):
    lines = [[(0, 0), (100, 0)], [(100, 0), (200, 0)], [(200, 0), (300, 0)]]
    assert distance(lines, (50, 0), (275, 0), metric, costs=[10, 0, 4]) == pytest.approx(8)
    assert distance(lines, (50, 0), (275, 0), metric, costs=[10, np.nan, 4]) == np.inf


def test_norms_by_hand():
    sites = nk.locate([(0, 0), (3, 4)])
    for exponent, expected in ((1, 7), (2, 5), (3, 91 ** (1 / 3)), (1e6, 4), (np.inf, 4)):
        found = nk.distance_matrix(sites, metric="norm", norm=exponent)
        assert found[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize("size", [1, 6, 45])
def test_selected_inverse_equals_the_dense_inverse(size):
    random = np.random.default_rng(size)
    links = sparse.coo_matrix(nx.to_numpy_array(nx.grid_2d_graph(size, size + 1)))
    upper = sparse.triu(sparse.coo_matrix((random.random(links.nnz), (links.row, links.col))))
    matrix = sparse.diags(np.ravel((upper + upper.T).sum(axis=1)) + 0.01) - upper - upper.T
    rows = np.repeat(np.arange(upper.nnz), 2)
    columns = np.column_stack([upper.row, upper.col]).ravel()
    forms = sparse.csr_matrix((random.normal(size=len(rows)), (rows, columns)))
    factor, dense = SparseFactor(matrix), matrix.toarray()
    expected = np.ravel(forms.multiply(forms @ np.linalg.inv(dense)).sum(axis=1))
    assert factor.quadratic_forms(forms) == pytest.approx(expected, rel=1e-9)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])


def test_pems_shortest_paths_match_metricgraph():
    sites, _ = reference.pems()
    theirs = reference.table("pems/metricgraph_distances.csv")
    ours = nk.distance_matrix(sites)[theirs["from"].astype(int) - 1, theirs["to"].astype(int) - 1]
    assert (len(sites.network.ends), sites.network.junction_count) == (848, 691)
    assert ours == pytest.approx(theirs["shortest_m"], rel=0.002)


def test_pems_point_geometry_was_interpolated_in_degrees():
    """Why the sensors are placed by edge and fraction: the layer's points are elsewhere."""
    from shapely.geometry import LineString

    sites, columns = reference.pems()
    xy, edges = reference.read("pems/sites.gpkg")[0], list(sites.network.edges)
    in_degrees = [
        LineString(edges[edge]).interpolate(fraction, normalized=True).coords[0]
        for edge, fraction in zip(sites.edge, columns["fraction"])
    ]
    assert xy == pytest.approx(np.array(in_degrees), abs=1e-9)
    assert np.abs(nk.locate(xy, sites.network).offset - sites.offset).max() > 30


@pytest.mark.parametrize("seed", range(60))
def test_a_cactus_is_told_from_a_mesh_as_by_networkx(seed):
    network = random_network(np.random.default_rng(seed), junctions=14, extra=seed % 3)
    graph = nx.Graph()  # each edge in three, so that loops and doubled edges stay what they are
    for edge, (start, end) in enumerate(network.ends.tolist()):
        nx.add_path(graph, [start, (edge, 0), (edge, 1), end])
    blocks = map(graph.subgraph, nx.biconnected_components(graph))
    is_cactus = all(block.number_of_edges() <= len(block) for block in blocks)
    assert structure(network, np.arange(2)) == ("cactus" if is_cactus else "mesh")
