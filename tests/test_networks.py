import networkx
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from experiments.tasks import graphs
from mienf_tf import InputError, infer_network, plots
from mienf_tf.numerics.seasons import seasonal_part

A, B, C, D = np.random.default_rng(0).normal(size=(4, 1200))
FIRST = lfilter([1], [1, -0.7], A)
SECOND = np.roll(FIRST, 2) + B
CHAIN = pd.DataFrame({"a": FIRST, "b": SECOND, "c": np.abs(np.roll(SECOND, 1)) + C, "d": D})


def links(found):
    return set(zip(found.source, found.target, found.lag, strict=True))


def test_a_chain_has_its_delays_and_no_indirect_link(tmp_path):
    found = infer_network(CHAIN.assign(day=pd.date_range("2000", periods=1200)), lags=4)
    assert links(found) == {("a", "b", 2), ("b", "c", 1)} and found.attrs["nodes"] == list("abcd")
    assert " ".join(found) == "source target lag mi low high p_value q_value sign warnings"
    assert found.set_index("source").sign.to_dict() == {"a": 1, "b": 0}
    assert found.equals(infer_network(CHAIN, lags=4, n_jobs=2))
    graph = networkx.from_pandas_edgelist(found, edge_attr=True, create_using=networkx.DiGraph)
    assert graph["a"]["b"]["lag"] == 2
    assert len(plots.network(found, tmp_path / "n.png").axes[0].patches) == 2


def test_a_links_mi_has_its_closed_form():
    link = infer_network(pd.DataFrame({"a": A, "b": np.roll(A, 3) + B}), lags=3).iloc[0]
    assert link.low < np.log(2) / 2 < link.high < link.low + 0.12


def test_labels_counts_gaps_and_trials():
    rng, trials = np.random.default_rng(1), np.arange(1200) // 300
    table = pd.DataFrame({"word": np.where(A > 0, "up", "down"), "idle": B})
    table["count"] = rng.poisson(np.where(np.roll(A, 2) > 0, 4, 2)).astype(float)
    table.loc[::50, "count"] = np.nan
    for missing in ("drop", "keep"):
        assert links(infer_network(table, lags=3, missing=missing, groups=trials, fdr=0.01)) == {
            ("word", "count", 2)
        }


def test_no_lag_reaches_into_another_trial():
    across = pd.DataFrame({"a": A, "b": np.where(np.arange(1200) % 6, B, np.roll(A, 1) + B / 10)})
    assert infer_network(across, lags=1, groups=np.arange(1200) // 6).empty
    assert links(infer_network(across, lags=1)) == {("a", "b", 1)}


def test_coupled_logistic_maps():
    table, true = graphs.logistic_maps(5, 4000, np.random.default_rng(0))
    assert links(infer_network(table, lags=5)) == true != set()


@pytest.mark.parametrize("sampler", [graphs.with_memory, graphs.with_seasons])
def test_unlinked_series_get_no_link(sampler):
    found = infer_network(sampler(4, 1460, np.random.default_rng(0))[0], lags=3)
    assert found.empty and plots.network(found).axes[0].get_title() == "No link was found."


def test_without_lags_it_finds_the_moral_graph():
    collider = A + np.tanh(2 * B) + C / 2
    table = pd.DataFrame({"a": A, "b": B, "c": collider, "d": np.where(collider + D > 0, "y", "n")})
    found = infer_network(table.assign(e=np.roll(D, 600)))
    assert links(found) == {("a", "b", 0), ("a", "c", 0), ("b", "c", 0), ("c", "d", 0)}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lags": 0}, "`lags` must"),
        ({"lags": [1, 2]}, "`lags` must"),
        ({"lags": 1190}, "unbroken steps"),
        ({"fdr": 5}, "`fdr` must"),
        ({"time_limit": -1}, "time_limit"),
        ({"targets": ["e"]}, "In `targets`.*'e'"),
        ({"targets": []}, "names no column"),
        ({"required": ("a", "b")}, "list of pairs"),
        ({"forbidden": [("a", "z")]}, "In `forbidden`.*'z'"),
        ({"required": [("a", "a")]}, "to itself"),
        ({"required": [("a", "b")], "forbidden": [("b", "a")]}, "`required` and `forbidden`"),
        ({"required": [("b", "a")], "targets": "b", "lags": 1}, "one of the `targets`"),
        ({"lags": 1, "weights": np.ones(1200)}, "`weights` cannot"),
        ({"table": CHAIN[["a"]]}, "two columns"),
        ({"table": CHAIN.head(30)}, "Too few rows"),
        ({"table": CHAIN.assign(d=np.where(D > 2, np.nan, D)), "lags": 1}, "in 'd'"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        infer_network(**{"table": CHAIN} | options)


def test_seasons_are_found_and_memory_is_not_taken_for_one():
    season = np.sin(2 * np.pi * np.arange(1200) / 29.53)
    part, periods = seasonal_part(season + A)
    assert periods == pytest.approx([29.53], abs=0.05) and np.std(part - season) < 0.15
    noise = np.random.default_rng(1).normal(size=(40, 1200))
    assert sum(bool(seasonal_part(each)[1]) for each in lfilter([1], [1, -0.95], noise)) <= 2


def test_rare_spikes_have_no_season():
    spikes = np.random.default_rng(0).random((20, 5000)) < 0.005
    assert sum(bool(seasonal_part(each.astype(float))[1]) for each in spikes) <= 1


def test_causal_learns_pc_orients_a_curved_collider():
    from causallearn.search.ConstraintBased.PC import pc

    import mienf_tf.adapters.causal_learn  # noqa: F401

    codes = np.array([2, 0, 1])[np.digitize(B, [-0.5, 0.5])]
    data = np.c_[A, codes, A**2 + np.digitize(B, [-0.5, 0.5]) + C / 2, D][:600]
    edges = pc(data, 0.01, "mienf", show_progress=False, discrete=[1]).G.get_graph_edges()
    assert sorted(map(str, edges)) == ["X1 --> X3", "X2 --> X3"]


def test_tigramites_pcmci_finds_a_curved_link():
    from tigramite.data_processing import DataFrame
    from tigramite.pcmci import PCMCI

    from mienf_tf.adapters.tigramite import MIENFTest

    data = DataFrame(np.c_[A, np.roll(A, 2) ** 2 + B][:600])
    found = PCMCI(data, MIENFTest()).run_pcmci(tau_min=1, tau_max=2, pc_alpha=0.05)
    assert np.argwhere(found["p_matrix"] < 0.005).tolist() == [[0, 1, 2]]
