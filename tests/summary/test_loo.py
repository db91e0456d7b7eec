import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import frame

import epitk

DATA = np.random.default_rng(1).normal(0, 1, 30)


def draws(data, sd):
    """Of a normal mean under a flat prior."""
    means = np.random.default_rng(2).normal(data.mean(), sd / len(data) ** 0.5, (4000, 1))
    terms = pd.DataFrame(stats.norm.logpdf(data, means, sd)).add_prefix("loglik_y_")
    return terms.assign(chain=np.repeat([1, 2, 3, 4], 1000), draw=np.tile(np.arange(1, 1001), 4))


def exact(data, sd):
    others = (data.sum() - data) / (len(data) - 1)
    return stats.norm.logpdf(data, others, sd * (1 + 1 / (len(data) - 1)) ** 0.5)


def test_it_matches_the_exact_leave_one_out():
    found = frame(epitk.summarize({"wide": draws(DATA, 2), "right": draws(DATA, 1)}, loo=True))
    assert list(found.model_id) == ["right", "wide"] and not found.pareto_k_high.any()
    np.testing.assert_allclose(found.elpd_loo, [exact(DATA, sd).sum() for sd in (1, 2)], atol=0.06)
    assert found.elpd_diff_se[1] == pytest.approx((exact(DATA, 1) - exact(DATA, 2)).std() * 30**0.5, rel=0.02)


@pytest.mark.filterwarnings("ignore")
def test_it_matches_arviz_and_warns_of_an_outlier(caplog):
    import arviz

    table = draws(np.r_[DATA, 18], 1)
    terms = table.filter(like="loglik").to_numpy().reshape(4, 1000, -1)
    fit = arviz.from_dict(posterior={"mean": terms[..., 0]}, log_likelihood={"y": terms})
    ours, theirs = frame(epitk.summarize(table, loo=True)).iloc[0], arviz.loo(fit, pointwise=True, reff=1.0)
    assert ours.elpd_loo == pytest.approx(theirs.elpd_loo, abs=0.05) and ours.p_loo == pytest.approx(
        theirs.p_loo, abs=0.05
    )
    assert ours.elpd_loo_se == pytest.approx(theirs.se, rel=1e-3)
    assert ours.pareto_k_max == pytest.approx(float(theirs.pareto_k.max()), abs=0.03)
    assert ours.pareto_k_high == 1 and "Pareto's k is above 0.7 for y_30" in caplog.text


def test_the_command_names_models_by_their_files_and_refuses_other_data(sh):
    for name, table in {"a": draws(DATA, 3), "b": draws(DATA, 1), "c": draws(DATA[:-1], 1)}.items():
        sh.write(f"{name}.csv", table[::10].to_csv(index=False))
    assert list(sh("epi-summary --loo a.csv b.csv | tee loo.csv").model_id) == ["b", "a"]
    assert "elpd" in sh.run("epi-plot loo.csv --format text")
    sh.fails("epi-summary --loo a.csv c.csv", 1, "different observations: loglik_y_29")
    sh.fails("epi-summary --loo loo.csv", 1, "--pointwise")


def test_as_many_observations_of_another_period_are_refused():
    early, late = (draws(DATA, 1).assign(reference_time=end) for end in (30, 34))
    with pytest.raises(epitk.EpitkError, match="different data, which end at 30 and at 34"):
        epitk.summarize([early, late], loo=True)


def test_a_models_name_keeps_its_dots(tmp_path):
    for sd, name in enumerate(["sd0.5.csv", "sd0.7.csv.gz"], 1):
        draws(DATA, sd)[::10].to_csv(tmp_path / name, index=False)
    found = frame(epitk.summarize(sorted(map(str, tmp_path.glob("sd*"))), loo=True))
    assert list(found.model_id) == ["sd0.5", "sd0.7"]


def test_other_values_in_the_same_rows_are_refused():
    def fitted(counts, law):
        data = {"time": [1, 2, 3], "ill": counts}
        options = {"prior": "beta ~ uniform(0, 1)", "sampler": "importance", "samples": 500, "draws": 50, "seed": 1}
        return epitk.mcmc("sir", data, observe=f"ill ~ {law}", pointwise=True, **options)

    first = fitted([1, 2, 4], "poisson(I)")
    assert len(epitk.summarize([first, fitted([1, 2, 4], "poisson(I)")], loo=True)) == 2
    with pytest.raises(epitk.EpitkError, match="the same rows have other values"):
        epitk.summarize([first, fitted([1, 3, 4], "poisson(I)")], loo=True)
    assert set(frame(epitk.summarize(first)).variable) == {"beta", "lp"}


def test_shards_do_not_pass_for_rival_models():
    table = draws(DATA, 1)
    with pytest.raises(epitk.EpitkError, match="shards of one fit"):
        epitk.summarize([table[:2000], table[2000:]], loo=True)
