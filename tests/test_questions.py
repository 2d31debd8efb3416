import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter
from sklearn.feature_selection import SelectKBest

from mienf_tf import (
    InputError,
    estimate_mi,
    feature_scores,
    independence_test,
    pairwise_mi,
    plots,
    rank_features,
)
from tests.support import assert_stored_whole, correlated

X, Y, E = correlated()
Z = np.random.default_rng(9).normal(size=(2000, 2))
GROUP = np.where(Z[:, 1] > 0, "treated", "control")
EFFECT = np.sin(2 * Z[:, 0]) + 2 * (Z[:, 1] > 0)


@pytest.mark.parametrize(
    ("x", "y", "given", "truth"),
    [
        (X + Z[:, 0] ** 2, E + Z[:, 0] ** 2, Z, 0.0),
        (X + EFFECT, Y + EFFECT, pd.DataFrame({"z": Z[:, 0], "group": GROUP}), 0.511),
        (X, E, X + E + Z[:, 0], 0.144),
        (X, Y * np.sign(Z[:, 1]), GROUP, 0.511),
        (X + Z[:, 0] > 0, E + Z[:, 0] > 0, Z[:, 0], 0.0),
        (np.c_[X + Z[:, 1] > 0, Y > 0], E + Z[:, 1] > 0, Z[:, 1], 0.0),
        (Z[:, 0], Y + Z[:, 0], Z[:, 0], 0.0),
    ],
    ids=["fork", "mixed", "collider", "sign by group", "labels", "several labels", "x is given"],
)
def test_conditional_mi(x, y, given, truth):
    result = estimate_mi(x, y, given=given)
    assert result.mi == pytest.approx(truth, abs=0.05 if truth else 0.02) and result.conditional


@pytest.mark.parametrize("swapped", [False, True])
def test_an_effect_that_varies_with_given_is_found(swapped, tmp_path):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(800, 3)), rng.normal(size=(800, 8))
    y = np.sum((1 + z[:, :3]) * x, axis=1) + rng.normal(size=800)
    truth = stats.ncx2(3, 3).expect(np.log1p) / 2
    result = estimate_mi(*((y, x) if swapped else (x, y)), given=z)
    assert result.mi == pytest.approx(truth, abs=0.1) and result.lower_bound is None
    if swapped:
        assert_stored_whole(result.model, {"x": y[:, None], "y": x, "given": z}, tmp_path)


@pytest.mark.parametrize("effect", [0.0, 1.0])
def test_an_interaction_within_given_is_not_taken_for_missed_dependence(effect):
    rng = np.random.default_rng(0)
    (x, noise), z = rng.normal(size=(2, 1000)), rng.normal(size=(1000, 4))
    result = estimate_mi(x, effect * x + noise + np.abs(z.sum(axis=1)) / 2, given=z)
    assert result.mi == pytest.approx(np.log1p(effect**2) / 2, abs=0.06) and not result.warnings


def test_a_conditional_model_saves_and_exports(tmp_path):
    data = {
        "x": X[:, None],
        "y": (Y * np.sign(Z[:, 1]) + Z[:, 0] ** 2)[:, None],
        "given": np.c_[Z[:, 0], Z[:, 1] > 0],
    }
    model = estimate_mi(**data).model
    assert model.mutual_information(data) == pytest.approx(0.511, abs=0.06)
    assert_stored_whole(model, data, tmp_path)


def test_the_test_finds_a_cross_and_a_ring():
    x, noise, angle = X[:500], E[:500], 7 * Y[:500]
    assert independence_test(x, np.sign(Z[:500, 0]) * x + 0.3 * noise).p_value < 0.01
    assert (
        independence_test(np.cos(angle) + 0.1 * noise, np.sin(angle) + 0.1 * Z[:500, 0]).p_value
        < 0.01
    )
    assert independence_test(X + EFFECT, Y + EFFECT, given=Z).p_value < 0.01


@pytest.mark.parametrize("method", ["permutations", "wild bootstrap", "circular shifts"])
def test_the_test_keeps_its_level(method):
    """A true level of 5% passes with a chance of 99%, and one of 20% with a chance of 0.3%."""

    def drawn(seed, effect):
        x, y, z = np.random.default_rng(seed).normal(size=(3, 300))
        if method == "circular shifts":
            x, y = lfilter([1], [1, -0.7], [x, y + effect * x])
            return {"x": x, "y": y, "order": "series"}
        y = y + effect * x
        return {"x": x + z, "y": y + z, "given": z} if "wild" in method else {"x": x, "y": y}

    linked = independence_test(**drawn(1000, 1.0), permutations=99)
    assert linked.method == method and linked.p_value <= 0.05
    nulls = [
        independence_test(**drawn(seed, 0.0), permutations=19, seed=seed) for seed in range(120)
    ]
    assert 1 <= sum(null.p_value <= 0.05 for null in nulls) <= 12


def test_a_confounder_that_drifts_is_no_dependence():
    """In its later half, this series' confounder reaches new values."""

    def p_value(seed):
        x, y, z = np.random.default_rng(seed).normal(size=(3, 600))
        z[300:] += 4
        shared = 2 * np.sin(z)
        return independence_test(x + shared, y + shared, given=z, order="series").p_value

    assert min(p_value(seed) for seed in range(4)) > 0.05


def test_an_intricate_confounder_is_no_dependence():
    def p_value(seed, effect):
        x, y, *z = np.random.default_rng(seed).normal(size=(5, 400))
        shared = 2 * np.sin(sum(z)) + z[0] * z[1]
        sides = x + shared, y + shared + effect * x
        return independence_test(*sides, given=np.transpose(z), permutations=99).p_value

    assert sum(p_value(seed, 0.0) <= 0.05 for seed in range(10)) <= 1
    assert p_value(20, 0.7) == 0.01


TABLE = pd.DataFrame({"=a": X, "$b_$": Y, "noise": E, "coin": np.where(X > 0, "up", "down")})


def test_pairwise_tables(tmp_path):
    table = pairwise_mi(TABLE)
    assert table.equals(table.T) and list(table) == list(TABLE)
    assert [table.iloc[0, 1], table.iloc[0, 2], table.iloc[3, 3]] == pytest.approx(
        [0.511, 0, 0.693], abs=0.05
    )
    assert table.iloc[0, 0] == np.inf and table.attrs["low"][0][1] < table.iloc[0, 1]
    labels = plots.pairwise(table, tmp_path / "p.png").axes[0].get_xticklabels()
    assert labels[1].get_text() == r"\$b_\$" and (tmp_path / "p.png").read_bytes()[:4] == b"\x89PNG"


def test_rankings_name_what_they_cannot_rank(tmp_path):
    with pytest.warns(UserWarning, match="identifier.*'name'"):
        ranking = rank_features(TABLE.assign(name=[f"n{i}" for i in range(2000)]), "$b_$")
    assert list(ranking.index) == ["=a", "coin", "noise", "name"]
    assert len(plots.ranking(ranking, tmp_path / "r.svg").axes[0].patches) == 3
    with pytest.raises(InputError, match="Did you mean 'noise'"):
        rank_features(TABLE, "nosie")


@pytest.mark.parametrize(
    "target",
    [
        E**2 + X / 3,
        np.where(np.abs(E) + X / 3 > 1, "a", "b"),
        pd.Series(np.abs(E).round(), index=range(5, 2005)),
    ],
)
def test_select_k_best(target):
    selector = SelectKBest(feature_scores, k=1).fit(np.c_[Z, E], target)
    assert selector.get_support().tolist() == [False, False, True]


def test_a_result_plots_four_panels(tmp_path):
    figure = estimate_mi(TABLE[["noise", "$b_$"]], TABLE["coin"]).plot(tmp_path / "r.png")
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == (r"\$b_\$", "coin")
    assert sum(bool(axes.get_title()) for axes in figure.axes) == 4
