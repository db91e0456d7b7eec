import pytest
from support import BOARDING_OPTIONS, BOARDING_POSTERIOR, assert_posterior

FIT = f"epi-fetch boarding-school-flu | epi-mcmc {BOARDING_OPTIONS} --seed 1"
VIETNAM = (
    "epi-fetch jhu --from $DATA/jhu --location Vietnam | "
    "epi-clean --window before=2020-03-25..2020-03-31 --window during=2020-04-08..2020-04-14"
)


def through_both_formats(sh, pipeline):
    text = sh.run(f"{pipeline} | epi-summary")
    assert "do not trust" not in sh.stderr
    assert sh.run(f"export EPITK_FORMAT=parquet; {pipeline} | epi-summary --format csv") == text
    return sh(f"cat {sh.write('summary.csv', text)}")


@pytest.mark.parametrize("sampler", ["nuts", "metropolis", "mala"])
def test_boarding_school(sh, sampler):
    summary = through_both_formats(sh, f"{FIT} --sampler {sampler} | epi-r0 model sir -")
    assert_posterior(summary, BOARDING_POSTERIOR)
    assert "N" not in set(summary.variable)


@pytest.mark.parametrize(
    "options",
    [
        "--sampler importance --draws 300",
        "--sampler metropolis --one-at-a-time",
        "--sampler metropolis --scale 0.08 --thin 100",
    ],
)
def test_boarding_school_by_other_means(sh, options):
    assert_posterior(sh(f"{FIT} {options} | epi-r0 model sir - | epi-summary"), BOARDING_POSTERIOR)


@pytest.mark.parametrize("sampler", ["nuts", "metropolis"])
def test_vietnam(sh, data, sampler):
    """The means and sds are by quadrature outside this project. Published from Metropolis: 1.7743 and 0.3583."""
    summary = through_both_formats(
        sh, f"{VIETNAM} | epi-mcmc sir-reported --seed 1 --sampler {sampler} | epi-r0 model sir-reported -"
    )
    assert_posterior(summary[summary.window == "before"], {"R0": (1.7730, 0.3550)})
    assert_posterior(summary[summary.window == "during"], {"R0": (0.3566, 0.1086)})


def test_threads_and_shards_change_nothing(sh):
    whole = sh.run(f"{FIT} --draws 100 --jobs 1")
    assert sh.run(f"{FIT} --draws 100 --jobs 3") == whole
    assert sh.run(f"{FIT} --draws 100 --shard 1/2; {FIT} --draws 100 --shard 2/2 | tail -n +2") == whole


def test_a_new_parameter_is_not_silently_kept_positive(sh):
    call = "epi-mcmc sir --change 'beta*=exp(x)@9..' --prior-only --seed 1 --prior"
    assert sh(f"{call} 'x ~ normal(0, 1)'").x.min() > 0 and "cut off at 0" in sh.stderr
    assert (
        sh(f"{call} 'x ~ normal(0, 1) in -inf..inf'").x.min() < -2 and sh(f"{call} 'x ~ uniform(-1, 1)'").x.min() < -0.9
    )


def test_poor_draws_are_called_that(sh):
    sh(f"{FIT} --sampler metropolis --draws 50 --warmup 0 --thin 1 --init beta=3")
    assert "do not trust these draws" in sh.stderr and "R-hat" in sh.stderr and "--draws" in sh.stderr
    sh(f"{FIT} --observe 'in_bed ~ negbin(I, 1/d + 1e-9 * log(1.7 - beta))'")  # a wall, which no short step can pass
    assert "diverged" in sh.stderr and "--target-accept" in sh.stderr
    sh(f"{FIT} --sampler importance --samples 500")
    assert "few weights carry all" in sh.stderr


@pytest.mark.parametrize(
    "call, status, words",
    [
        ("sirr --prior 'beta ~ normal(2, 1)'", 2, "did you mean `sir`"),
        (f"{BOARDING_OPTIONS} --prior 'gama ~ normal(2, 1)'", 2, "did you mean `gamma`"),
        (f"{BOARDING_OPTIONS} --prior 'beta ~ normal(2, -1)'", 2, "above 0"),
        (f"{BOARDING_OPTIONS} --prior 'beta ~ uniform(-2, -1)'", 2, "outside its bounds"),
        (f"{BOARDING_OPTIONS} --set beta=1", 2, "fixes it"),
        (f"{BOARDING_OPTIONS} --observe 'inbed ~ poisson(I)'", 1, "did you mean `in_bed`"),
        (f"{BOARDING_OPTIONS} --set I0=0", 1, "`in_bed` is 3 at 1978-01-22"),
        (f"{BOARDING_OPTIONS} --start 1978-01-25", 1, "after the first row"),
        (f"{BOARDING_OPTIONS} --scale 0.1", 2, "--scale goes with --sampler metropolis, mala or particle"),
        (f"{BOARDING_OPTIONS} --samples 10", 2, "--samples goes with --sampler importance"),
        (f"{BOARDING_OPTIONS} --sampler particle --pointwise", 2, "--pointwise goes with --sampler nuts"),
        ("sir --observe 'in_bed ~ poisson(I)'", 2, "nothing to estimate"),
    ],
)
def test_a_wrong_model_prior_or_column(sh, call, status, words):
    sh.run("epi-fetch boarding-school-flu -o flu.csv")
    sh.fails(f"epi-mcmc {call} flu.csv -o out.csv", status, words)
    assert [path.name for path in sh.folder.iterdir()] == ["flu.csv"]


def test_proposals_prior_draws_and_pointwise_terms(sh):
    draws = sh(f"{FIT} --sampler metropolis --proposals --pointwise --chains 1")
    assert ((draws.beta == draws.proposed_beta) == (draws.accepted == 1)).all() and 0.15 < draws.accepted.mean() < 0.45
    from scipy import stats

    prior = (
        stats.norm.logpdf(draws.beta, 2, 1)
        + stats.norm.logpdf(draws.gamma, 0.4, 0.5)
        + stats.expon.logpdf(draws.d, scale=0.2)
    )
    assert list(draws.filter(like="loglik_in_bed_").sum(axis=1) + prior) == pytest.approx(list(draws.lp))
    drawn = sh("epi-mcmc sir --prior 'beta ~ normal(0.2, 1)' --prior 'gamma ~ normal(-6, 1)' --prior-only --seed 1")
    assert stats.kstest(drawn.beta, stats.truncnorm(-0.2, 99, 0.2).cdf).pvalue > 0.001
    assert stats.kstest(drawn.gamma, stats.truncnorm(6, 99, -6).cdf).pvalue > 0.001
