"""What is drawn is compared with numbers worked out apart from the plots."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sbart_dist import InputError, report
from sbart_dist.report.plots.densities import typical_rows
from sbart_dist.report.plots.style import panels, plain

PAPER = {"model": "paper", "data.n": 120}


def test_a_metric_has_each_settings_mean_and_standard_error(simulated):
    [axes] = report.plot_metric(simulated, "tv").axes
    assert axes.get_xlabel() == "data.n"
    for model, bars in zip(["default", "paper"], axes.containers, strict=True):
        scores = simulated.metrics[simulated.metrics.model == model].groupby("data.n").tv
        np.testing.assert_allclose(bars.lines[0].get_ydata(), scores.mean())
        lengths = [top[1] - bottom[1] for bottom, top in bars.lines[2][0].get_segments()]
        np.testing.assert_allclose(lengths, 2 * scores.std() / np.sqrt(3))


def test_paired_differences_agree_with_a_paired_t_test(simulated):
    table = report.paired_differences(simulated, "tv", baseline={"model": "paper"})
    assert table.data.tolist() == ["n=60", "n=120"]
    scores = simulated.metrics.pivot(index=["data.n", "replication"], columns="model", values="tv").loc[120]
    row = table.iloc[1]
    assert (row.method, row.baseline, row.pairs) == ("default", "paper", 3)
    assert row.higher == (scores.default > scores.paper).sum()
    expected = stats.ttest_rel(scores.default, scores.paper).confidence_interval()
    np.testing.assert_allclose([row.lower, row.upper], expected)


def test_densities_at_given_rows_have_the_posteriors_mean_and_band(simulated):
    setting = simulated.setting(PAPER)
    data = setting.data(1)
    rows = data.X_test.iloc[[3, 20]]
    axes = report.plot_densities(setting, replication=1, X=rows).axes[1]
    draws = setting.density_draws(rows, data.grid).sel(replication=1, row=1).compute()
    np.testing.assert_allclose(axes.lines[0].get_ydata(), draws.mean(["chain", "draw"]), atol=1e-5)
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(draws.quantile(0.975, ["chain", "draw"]).max().item(), rel=1e-4)


def test_each_panel_pairs_an_estimate_with_the_truth_of_the_same_row(simulated):
    setting = simulated.setting(PAPER)
    data = setting.data(0)
    estimates = setting.posterior(0).density(data.X_test, data.grid)
    figure = report.plot_densities(setting)
    assert len(figure.axes) == 6
    for axes in figure.axes:
        estimate, truth = (line.get_ydata() for line in axes.lines)
        [row] = np.flatnonzero((data.truth == truth).all(axis=1))
        np.testing.assert_allclose(estimate, estimates[row], atol=1e-5)


def test_without_a_truth_each_groups_density_lies_over_its_own_rows(fitted):
    centres = []
    for axes in report.plot_densities(fitted).axes:
        grid, density = axes.lines[0].get_data()
        heights, edges, _ = axes.patches[0].get_data()
        observed = np.average((edges[1:] + edges[:-1]) / 2, weights=heights)
        assert np.trapezoid(grid * density, grid) == pytest.approx(observed, abs=0.2)
        centres.append(observed)
    assert centres[1] > centres[0] + 1


def test_rejected_points_leave_out_the_warm_up(simulated):
    setting = simulated.setting(PAPER)
    trace, histogram = report.plot_rejected(setting, 2).axes
    assert [len(line.get_ydata()) for line in trace.lines] == [90, 90]
    assert f"mean {setting.scores[2]['rejected_mean']:,.0f})" in histogram.get_xlabel()


def test_calibration_pools_the_replications(simulated):
    setting = simulated.setting(PAPER)
    heights = report.plot_calibration(setting).axes[0].patches[0].get_data().values
    pit = np.concatenate([setting.pit(replication) for replication in range(3)])
    assert heights[:5].sum() / 10 == pytest.approx(np.mean(pit < 0.5))


def test_importance_is_ranked_as_the_estimator_ranks_it(fitted):
    [axes] = report.plot_importance(fitted).axes
    shares = pd.Series(fitted.feature_importances_, fitted.feature_names_in_).sort_values(ascending=False)
    assert [label.get_text() for label in axes.get_yticklabels()] == list(map(plain, shares.index))
    lengths = np.sum([bars.datavalues for bars in axes.containers], axis=0)
    np.testing.assert_allclose(lengths / lengths.sum(), shares)


def test_the_median_follows_the_true_line(fitted, table):
    [axes] = report.plot_quantiles(fitted, against=table.columns[1]).axes
    along, median = axes.lines[1].get_data()
    np.testing.assert_allclose(median, 3 * along, atol=0.5)


@pytest.mark.parametrize("text", ["$a^$", r"\$x_$ $", r"$\frac$", "a\x00$$"])
def test_dollars_never_start_mathematics(text):
    figure, [axes] = panels()
    axes.set_title(plain(text))
    figure.savefig(io.BytesIO(), format="svg")  # each of them is a syntax error as mathematics
    assert axes.title._preprocess_math(axes.title.get_text()) == (text.replace("\x00", " "), False)


def test_typical_rows_keep_each_columns_type():
    dates = pd.to_datetime(["2020-01-01", "2021-01-01", "2021-01-01", None])
    X = pd.DataFrame({"x": [9, 1, np.nan, 2], "kind": pd.Categorical(["a", "b", "b", None]), "day": dates})
    rows = typical_rows(X.assign(empty=np.nan), 2)
    assert rows.iloc[1, :3].tolist() == [2, "b", dates[1]]
    assert rows.dtypes[:3].equals(X.dtypes) and rows["empty"].isna().all()


def test_a_plot_that_does_not_apply_says_why(simulated, real, fitted):
    for plot, cause in [
        (lambda: report.plot_metric(simulated, "TV"), "Choose from: tv"),
        (lambda: report.plot_metric(simulated, against="model"), "not a swept number"),
        (lambda: report.plot_metric(real, "tv"), "no setting has a finite value"),
        (lambda: report.plot_differences(simulated, baseline={"model": "x"}), "no setting matches"),
        (lambda: report.plot_traces(real.setting({"model": "flat"})), "no chains"),
        (lambda: report.plot_traces(simulated.setting(PAPER), 7), "no finished replication 7"),
        (lambda: report.plot_traces(simulated), "study.setting"),
        (lambda: report.plot_quantiles(fitted, against="kind"), "not a numeric predictor"),
    ]:
        with pytest.raises(InputError, match=cause):
            plot()
