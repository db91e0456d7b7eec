"""What each option means. The commands' `--help` and the public functions' docstrings are both made from this.

`--help` imports this, so it imports nothing heavy. Write another option as `--si-mean`; a docstring shows `si_mean`.
"""

from typing import NamedTuple

from epitk.inference.optimise.catalog import OPTIMIZERS
from epitk.inference.sample.catalog import SAMPLERS
from epitk.inference.stochastic.catalog import EMITS, FILTER_METHODS
from epitk.realtime.forecasting.catalog import METHODS


class Meaning(NamedTuple):
    text: str
    form: str = ""  # how a value is written, such as NAME=VALUE; a flag and a choice have none
    choices: tuple[str, ...] = ()


_ODE_METHODS = ("auto", "dopri", "stiff", "euler", "heun", "rk4")

# By the parameter's name. These hold for every function that has no meaning of its own for that name.
SHARED = {
    # Models and runs
    "model": Meaning("A built-in name, a TOML or SBML file, or what `load_model` returns.", "MODEL"),
    "matrices": Meaning("A contact matrix that the model file leaves open.", "NAME=TABLE"),
    "params": Meaning("A row for each parameter set; a column named like a parameter sets it.", "TABLE"),
    "set": Meaning("Set a parameter, to a number, a date or a column.", "NAME=VALUE"),
    "change": Meaning("Such as 'beta*=0.3@15..60' or 'beta=0.1@2020-03-23..'.", "CHANGE"),
    "inputs": Meaning("The time series that the model lists as inputs.", "TABLE"),
    "start": Meaning("The date of time 0, or the time to start at.", "TIME"),
    "until": Meaning(
        "The end: a time, a date, or +N after the start or the fitted data [default: +100, or for stochastic "
        "outcomes the last event].",
        "TIME",
    ),
    "every": Meaning("The time between rows.", "TIME"),
    "runs": Meaning("Runs of each parameter set.", "N"),
    "columns": Meaning("Write only these values.", "NAMES"),
    "long": Meaning("A row for each stratum, in place of a column for each."),
    "observe": Meaning("Such as 'cases ~ negbin(rho * onset, 10)'.", "'COLUMN ~ LAW'"),
    "walk": Meaning("Let this parameter follow a random walk by week.", "NAME"),
    "share": Meaning("Give these parameters one value for all groups, and fit the groups together.", "NAMES"),
    "drop_changes": Meaning("Leave out the changes that the table of draws carries."),
    "from_start": Meaning("Begin at the start, not at the last state that the draws carry."),
    "dt": Meaning("The step of a fixed-step method, such as 0.1 or 1/7.", "TIME"),
    "rtol": Meaning("The relative tolerance of an adaptive method.", "X"),
    "atol": Meaning("Its absolute tolerance.", "X"),
    # Fits
    "prior": Meaning("Such as 'beta ~ normal(2, 1)'; that parameter is estimated.", "'NAME ~ LAW'"),
    "restart": Meaning("Start each interval from its first row of data."),
    "init": Meaning("Start the search or the chains here.", "NAME=VALUE"),
    "chains": Meaning("Independent chains.", "N"),
    "target_accept": Meaning("The acceptance rate to tune to [nuts: 0.8].", "P"),
    # Reproduction numbers from counts
    "column": Meaning("The new cases [default: new_confirmed, new_cases or cases].", "NAME"),
    "imported": Meaning("Imported cases, which --column does not include.", "NAME"),
    "si_mean": Meaning("The serial or generation interval's mean.", "DAYS"),
    "si_sd": Meaning("Its standard deviation.", "DAYS"),
    "si_weights": Meaning("Or its probability on each day from 0.", "0,P1,P2,..."),
    "si_mean_sd": Meaning("The uncertainty of --si-mean.", "DAYS"),
    "si_sd_sd": Meaning("The uncertainty of --si-sd.", "DAYS"),
    "window_size": Meaning("The length of the sliding window.", "DAYS"),
    # Groups, chance and where the work is done
    "by": Meaning("Group by these too, beside location, window and scenario.", "COLUMNS"),
    "seed": Meaning("The same seed gives the same output [default: drawn and reported].", "N"),
    "jobs": Meaning("Threads [default: the cores that this job has].", "N"),
    "shard": Meaning("Do only part K of N; `auto` takes them from an array job.", "K/N"),
    "cluster": Meaning("Run on this Dask scheduler.", "ADDRESS"),
    # Reading a file
    "encoding": Meaning("Of input text, if it cannot be told: cp1252, utf-16, ...", "NAME"),
    "decimal": Meaning("The input's decimal mark, if it cannot be told.", choices=("point", "comma")),
    "date_order": Meaning("Of input dates like 01/02/20, if it cannot be told.", choices=("dmy", "mdy", "ymd")),
    "sheet": Meaning("The sheet of a workbook, the file in a zip, or the variable of a MAT-file.", "NAME"),
}

_MODEL_ID = Meaning("Add this name as a column, by which epi-score tells models apart.", "NAME")
_FITTING = {
    "model": Meaning(
        "A built-in name, a TOML or SBML file, what `load_model` returns, or `ca` for the automaton.", "MODEL"
    ),
    "data": Meaning("The observations by date or time, or for the automaton a history.", "TABLE"),
    "start": Meaning("Start the model here, before the first row.", "TIME"),
}

# By the public function's name, and then the parameter's.
OWN: dict[str, dict[str, Meaning]] = {
    "fetch": {
        "source": Meaning("A name that --list gives, or any URL.", "SOURCE"),
        "dataset": Meaning(
            "Which table: nhsn's preliminary, an erviss file, a ukhsa metric, or a study of contacts.", "NAME"
        ),
        "as_of": Meaning("erviss: the table as it was published on this day.", "DATE"),
        "ages": Meaning("contacts: your age groups, such as 0-4,5-17,18-64,65+ or child=0-17,adult=18+.", "GROUPS"),
        "setting": Meaning(
            "contacts: where they are made [default: all].", choices=("all", "home", "school", "work", "community")
        ),
        "pyramid": Meaning("contacts: write each age group's population instead of the matrix."),
        "location": Meaning("A name, code, alias or group (EU, EEA, G7, Nordic, all), in any case.", "NAME"),
        "provinces": Meaning("Keep provinces or counties apart instead of summing them."),
        "columns": Meaning("Further columns of the source; NEW=OLD renames one.", "NAMES"),
        "list_only": Meaning("List the sources, or the locations of SOURCE."),
        "mirror": Meaning("A copy of the source [or $EPITK_MIRROR].", "DIR|URL"),
        "offline": Meaning("Use the cache alone [or $EPITK_OFFLINE=1]."),
        "timeout": Meaning("How long to wait for a silent server.", "SECONDS"),
    },
    "clean": {
        "table": Meaning("Counts, long or wide, or a line list.", "TABLE"),
        "layout": Meaning("The table's shape [default: worked out].", choices=("long", "wide", "line-list")),
        "date_column": Meaning("The column of dates or times.", "NAME"),
        "place_column": Meaning("The column of places.", "NAME"),
        "cumulative": Meaning("These columns are running totals.", "NAMES"),
        "new": Meaning("These columns count what is new in each row.", "NAMES"),
        "role": Meaning(
            "What a column is: date, start, place, stratum, indicator, code, cumulative, new, change, level, "
            "rate, population, weight or other.",
            "COLUMN=ROLE",
        ),
        "total": Meaning("The rows with this label are the sum of the others.", "COLUMN=LABEL|none"),
        "only": Meaning("Read only the rows with this label.", "COLUMN=LABEL"),
        "absent": Meaning("What a date without a row means [default: worked out].", choices=("missing", "zero")),
        "explain": Meaning("Write how the table is read, with the options that would pin it, and clean nothing."),
        "name": Meaning("What a wide table or a line list counts [default: cases].", "NAME"),
        "period": Meaning(
            "Count by these; the weeks end on Sunday or Saturday.", choices=("day", "isoweek", "mmwr", "month", "year")
        ),
        "duplicates": Meaning(
            "For different rows of one date [default: an error].", choices=("sum", "first", "last", "max")
        ),
        "negative": Meaning("For a total that falls.", choices=("earlier", "keep", "average", "missing", "restart")),
        "gaps": Meaning(
            "For days without a report [default: missing].", choices=("missing", "spread", "zero", "interpolate")
        ),
        "zeros": Meaning("Repair a lone zero between large counts."),
        "backlogs": Meaning("Spread a dumped backlog over the days before it."),
        "smooth": Meaning("Add trailing means of the new counts.", "ROWS"),
        "per": Meaning("Add rates for this many people.", "PEOPLE"),
        "min_cases": Meaning("Leave out places that never reach this total.", "N"),
        "join": Meaning("Add its columns, by location and date.", "TABLE"),
        "fill": Meaning("Fill a covariate's gaps.", "COLUMN=previous|mean"),
        "start": Meaning("The first day to keep.", "TIME"),
        "until": Meaning("The last day to keep; later rows change nothing.", "TIME"),
        "window": Meaning("Keep these days as a group; with --threshold, days from it.", "NAME=FIRST..LAST"),
        "windows": Meaning("Each location's windows: location, window, start, end.", "TABLE"),
        "threshold": Meaning("Place the windows around the first day that this holds.", "CONDITION"),
        "lag": Meaning("Move that day by this many.", "DAYS"),
        "report": Meaning("List every changed value here.", "FILE"),
    },
    "nowcast": {
        "table": Meaning("A line list with two dates, a reporting triangle, or vintages.", "TABLE"),
        "as_of": Meaning(
            "Hide what was reported later; FROM..TO:STEP is a back-test [default: the last report].", "DATE"
        ),
        "max_delay": Meaning("Count only what is reported within so many days [default: all].", "DAYS"),
        "rolling": Meaning("Write the sum of each date and those before it.", "ROWS"),
        "start": Meaning("The first date to write, or to take delays from [default for runs: nine weeks ago].", "DATE"),
        "runs": Meaning("Draws of each count.", "N"),
        "emit": Meaning(
            "The nowcast, the counts so far, the reports by date and delay, or the law of the delay.",
            choices=("runs", "counts", "triangle", "delay"),
        ),
        "family": Meaning(
            "delay: its law; listed is a probability for each day [default: the best of the others].",
            choices=("lognormal", "gamma", "weibull", "listed"),
        ),
        "layout": Meaning(
            "Whether a row is a case, new reports, or the count so far [default: worked out].",
            choices=("line-list", "triangle", "vintages"),
        ),
        "date_column": Meaning("The date to count by, such as that of onset.", "NAME"),
        "report_column": Meaning("The date of the report, or the delay to it.", "NAME"),
        "column": Meaning("The counts [default: worked out].", "NAME"),
    },
    "forecast": {
        "table": Meaning("Daily or weekly counts for one place or many, or their vintages.", "TABLE"),
        "column": Meaning("The new counts [default: new_confirmed, new_cases, cases, or the only ones].", "NAME"),
        "until": Meaning("The last day to forecast, or +N days after the reference date.", "TIME"),
        "as_of": Meaning("Hide all that came later; FROM..TO:STEP is a back-test [default: the last day].", "DATE"),
        "method": Meaning(f"One or more of {', '.join(METHODS)} [default: those that the data can support].", "NAMES"),
        "leader": Meaning("Counts that may run ahead of these, or none [default: the cases].", "NAME"),
        "si_mean": Meaning("The generation interval's mean, which adds renewal to the default methods.", "DAYS"),
        "runs": Meaning("Trajectories for each place.", "N"),
        "model_id": _MODEL_ID,
    },
    "combine": {
        "forecasts": Meaning("Runs, summaries, Hubverse quantiles, or a hub's model-output folder.", "TABLES"),
        "method": Meaning(
            "The mean or the median of each quantile, or a mixture of the distributions.",
            choices=("mean", "median", "mixture"),
        ),
        "weights": Meaning("One for each forecast, in order [default: equal].", "W1,W2,..."),
        "columns": Meaning("The count in each forecast that has several; the first names the result.", "NAMES"),
        "runs": Meaning("Trajectories for each place.", "N"),
        "model_id": _MODEL_ID,
    },
    "sweep": {
        "specs": Meaning(
            "Such as 'x=1,2,5', 'x=0..1:0.25' in steps, 'x=0..1/5' for five values, or to be sampled 'x=0..1' and"
            " 'x~normal(1, 2)'.",
            "NAME=VALUES",
        ),
        "table": Meaning("Combine the rows of this table too.", "TABLE"),
        "scenario": Meaning("A named set of values and changes.", "'NAME: X=1, CHANGE'"),
        "samples": Meaning("How many points to draw of what is sampled.", "N"),
        "design": Meaning(
            "Independent, Latin-hypercube or Sobol points; or those that Sobol's indices need.",
            choices=("random", "lhs", "sobol", "saltelli"),
        ),
    },
    "solve": {
        "method": Meaning("auto is dopri, and turns to stiff when it must.", choices=_ODE_METHODS),
        "emit": Meaning(
            "A row for each time, run or event of the model's; or noisy data.",
            choices=("series", "outcomes", "events", "observations"),
        ),
    },
    "gillespie": {
        "method": Meaning(
            "direct is exact; frozen is biased where rates depend on t.",
            choices=("direct", "tau-leap", "binomial", "frozen"),
        ),
        "dt": Meaning("binomial: the step [default: 0.1].", "TIME"),
        "epsilon": Meaning("tau-leap: the most that a leap may change a rate by [default: 0.03].", "X"),
        "at_least": Meaning("Refill a compartment that falls below N.", "NAME=N"),
        "max_events": Meaning("A run with more events or steps is an error.", "N"),
        "emit": Meaning(
            "A row for each time, run or event; or noisy data.",
            choices=("series", "outcomes", "events", "observations"),
        ),
    },
    "ca": {
        "grid": Meaning("The size of the grid [default: 100x100].", "ROWSxCOLUMNS"),
        "neighbours": Meaning("How many each node of the grid has.", "4|8"),
        "wrap": Meaning("Join the grid's opposite edges."),
        "network": Meaning("An edge list: source, target and optionally weight.", "TABLE"),
        "directed": Meaning("Infection passes from source to target only."),
        "graph": Meaning("random(N, DEGREE), small-world(N, DEGREE, P) or scale-free(N, DEGREE).", "KIND(...)"),
        "first": Meaning("A first case: ROW,COLUMN, centre or a name [default: a corner, or a random node].", "NODE"),
        "random_first": Meaning("First cases chosen at random in each run.", "N"),
        "intensity": Meaning(
            "Each edge's weight times a new U(0, 1) in each step, or the weight alone.", choices=("random", "fixed")
        ),
        "dt": Meaning("The length of a step.", "TIME"),
        "death_after": Meaning("Die after missing M chances to recover [default: never].", "M"),
        "fatality": Meaning("Choose M so that about this share die.", "P"),
        "every": Meaning("The time between rows [default: a step].", "TIME"),
        "at": Meaning("states: the times to write.", "TIMES"),
        "emit": Meaning(
            "Counts by step, a row a run, every node, or what a fit needs.",
            choices=("series", "outcomes", "states", "history"),
        ),
    },
    "fit": {
        **_FITTING,
        "match": Meaning("Least squares, such as active=I.", "COLUMN=VALUE"),
        "estimate": Meaning("Estimate this [default: what has a prior].", "NAME[=LOW..HIGH]"),
        "objective": Meaning("posterior adds the priors, and finds the mode.", choices=("likelihood", "posterior")),
        "optimizer": Meaning("Each ends with a local climb.", choices=tuple(OPTIMIZERS)),
        "starts": Meaning("How many places to climb from [default: 5 or more, as needed; stochastic: 4].", "N"),
        "candidates": Meaning("Score each row of this table instead of searching.", "TABLE"),
        "level": Meaning("Of the profile-likelihood intervals.", "P"),
        "intervals": Meaning("Without them, a fit is quicker."),
        "method": Meaning(
            "As in epi-solve; direct and binomial fit the stochastic model.", choices=(*_ODE_METHODS, *FILTER_METHODS)
        ),
        "particles": Meaning("Stochastic: the size of each filter [default: 1,000 or more, as needed].", "N"),
        "replicates": Meaning("Stochastic: how many filters each loglik is the mean of [default: 10].", "N"),
        "iterations": Meaning("Stochastic: the passes of iterated filtering from each start [default: 100].", "N"),
        "emit": Meaning(
            "Stochastic: the fit, the filtered states, each row's loglik and effective particles, where each start "
            "ended, their paths, or the points of the profiles.",
            choices=EMITS,
        ),
        "long": Meaning("Stochastic: the states with a row for each stratum, as in long data."),
        "reuse": Meaning("Stochastic: starts or profiles that were emitted before, as by shards.", "TABLE"),
    },
    "mcmc": {
        **_FITTING,
        "sampler": Meaning("particle fits the stochastic model.", choices=SAMPLERS),
        "draws": Meaning("Draws kept from each chain.", "N"),
        "warmup": Meaning("Draws spent first on tuning.", "N"),
        "thin": Meaning("Iterations for each draw [default: 1 for nuts, more for the others].", "N"),
        "max_depth": Meaning("nuts: at most 2^N steps in a trajectory.", "N"),
        "scale": Meaning("A fixed proposal on the log scale, with no tuning.", "SD"),
        "one_at_a_time": Meaning("metropolis: move one parameter after another."),
        "proposals": Meaning("Add each proposal, and whether it was accepted."),
        "pointwise": Meaning("Add each observation's log-likelihood."),
        "prior_only": Meaning("Draw from the priors; no data are read."),
        "samples": Meaning("importance: prior draws for each chain [default: as needed].", "N"),
        "particles": Meaning("particle: the filter's size [default: as needed].", "N"),
        "method": Meaning(
            "As in epi-solve, or for particle as in epi-gillespie.", choices=(*_ODE_METHODS, *FILTER_METHODS)
        ),
        "checkpoint": Meaning("Save progress here, and resume from it.", "FILE"),
    },
    "r0": {
        "at": Meaning("R0 under the changes and inputs of this time [default: the start].", "TIME"),
        "period": Meaning("R0 of rates that repeat after this time, such as 365.", "TIME"),
        "effective": Meaning("Solve the model, and give the effective number along each run."),
    },
    "cori": {
        "table": Meaning("Daily counts of new cases.", "TABLE"),
        "prior_mean": Meaning("The mean of the gamma prior.", "R"),
        "prior_sd": Meaning("The standard deviation of the gamma prior.", "R"),
    },
    "renewal": {
        "table": Meaning("Daily or weekly counts of new cases, or the draws of their nowcast.", "TABLE"),
        "delay": Meaning(
            "From infection on to the counts' date, a step each: a law such as 'gamma(mean=5, sd=2)' or "
            "'lognormal(normal(1.6, 0.1), 0.4)', days, '[P0, P1, ...]', or a table of laws.",
            "LAW|TABLE",
        ),
        "truncation": Meaning(
            "The delay from the counts' date to their report, which leaves the last ones short.", "LAW|TABLE"
        ),
        "as_of": Meaning(
            "truncation: the day on which the counts were taken [default: their last, or its table's].", "DATE"
        ),
        "until": Meaning("Forecast to this day, or +N after the counts [default: +7, or for rt +0].", "TIME"),
        "emit": Meaning(
            "Rt; with it infections, reports and growth; draws of those; or draws of the counts to come.",
            choices=("rt", "all", "runs", "forecast"),
        ),
        "draws": Meaning("Draws kept from each chain [default: 500, from chains as long as needed].", "N"),
        "warmup": Meaning("Draws spent first on tuning [default: 200].", "N"),
    },
    "wallinga_teunis": {
        "table": Meaning("Daily counts of new cases.", "TABLE"),
    },
    "r0_from_growth": {
        "table": Meaning("Daily, weekly or monthly counts of new cases.", "TABLE"),
        "family": Meaning("The counts' distribution about the curve.", choices=("negbin", "poisson")),
    },
    "r0_from_final_size": {
        "table": Meaning("A row for each outbreak, with `attack_rate`, or with cases and `population`.", "TABLE"),
        "attack_rate": Meaning("Of the whole population, instead of a table.", "SHARE"),
        "column": Meaning("The total of cases [default: attack_rate, or else cases].", "NAME"),
        "population": Meaning("For the interval, unless the table has it.", "N"),
        "susceptible": Meaning("Those who were susceptible at the start.", "SHARE"),
        "period_cv": Meaning("The infectious period's sd over its mean.", "X"),
    },
    "compare_r0": {
        "table": Meaning("Draws with a column `window`, and with R0 as `r0` adds it.", "TABLE"),
        "before": Meaning("The first window [default: the earlier of two].", "WINDOW"),
        "after": Meaning("The second window [default: the later].", "WINDOW"),
        "column": Meaning("What to compare.", "NAME"),
    },
    "summarize": {
        "table": Meaning("Runs over time, outcomes, or draws.", "TABLE"),
        "columns": Meaning("Summarise only these.", "NAMES"),
        "quantiles": Meaning("The quantiles to give [default: 0.025,0.25,0.5,0.75,0.975].", "P,P,..."),
        "probability": Meaning("Add a variable whose mean is the condition's probability.", "'[NAME:] CONDITION'"),
        "mcse": Meaning("How the Monte Carlo error of draws is found.", choices=("ess", "batch-means")),
        "pool": Meaning("Take the parameter sets of a sweep together, not one by one."),
        "period": Meaning(
            "Sum each run's counts to weeks that end on Sunday or Saturday.", choices=("isoweek", "mmwr")
        ),
        "hubverse": Meaning("Write the quantile format that forecast hubs take."),
        "reference_date": Meaning("hubverse: of the forecast [default: the end of the fitted data].", "DATE"),
        "target": Meaning("hubverse: the hub's name for the variable.", "NAME"),
        "tasks": Meaning("hubverse: meet the rules in a hub's tasks.json.", "FILE"),
        "sensitivity": Meaning(
            "Which parameters of a sweep matter: Sobol's indices, or partial rank correlations.",
            choices=("sobol", "prcc"),
        ),
        "parameters": Meaning("sensitivity: the columns that were swept [default: worked out].", "NAMES"),
        "loo": Meaning("Compare models by leave-one-out; each table is the --pointwise draws of one."),
    },
    "score": {
        "forecast": Meaning("Runs, their summary, Hubverse quantiles, or a hub's model-output folder.", "TABLE"),
        "data": Meaning("What was observed.", "TABLE"),
        "columns": Meaning("What to score, and against which column [default: those that both have].", "NAME[=COLUMN]"),
        "pool": Meaning("Average over these too, such as location or horizon.", "COLUMNS"),
        "reference_date": Meaning("When the forecast was made [default: the end of the fitted data].", "TIME"),
        "data_lag": Meaning(
            "How long before that the forecaster's data ended [default: 1 if a horizon is 0 or less, else 0].", "STEPS"
        ),
        "common_tasks": Meaning("Score several models only on what all of them forecast."),
        "emit": Meaning(
            "Mean scores; or over all places and horizons that --by does not name, the models in order, or each "
            "interval's coverage.",
            choices=("scores", "ranks", "calibration"),
        ),
    },
    "plot": {
        "table": Meaning("What to draw; for a diagram, a model.", "TABLE"),
        "output": Meaning("Also write the picture here.", "FILE"),
        "kind": Meaning(
            "The kind of picture [default: from the table's columns].",
            choices=(
                "curve",
                "lines",
                "fan",
                "rt",
                "triangle",
                "nowcast",
                "renewal",
                "histogram",
                "ecdf",
                "density",
                "trace",
                "pairs",
                "proposals",
                "states",
                "rows",
                "search",
                "starts",
                "profiles",
                "forest",
                "profile",
                "heatmap",
                "scores",
                "calibration",
                "sensitivity",
                "loo",
                "grid",
                "animation",
                "diagram",
            ),
        ),
        "columns": Meaning("The values to draw.", "NAMES"),
        "x": Meaning("profile and heatmap: the parameter along the bottom.", "COLUMN"),
        "by": Meaning("A colour for each group of these.", "COLUMNS"),
        "facet": Meaning("A panel for each group of these [default: location].", "COLUMNS"),
        "data": Meaning("Lay these observations over a fit or a forecast, or these reports under a nowcast.", "TABLE"),
        "shade": Meaning("Shade a period, such as an intervention.", "[LABEL=]FROM..TO"),
        "log_x": Meaning("A logarithmic x axis."),
        "log_y": Meaning("A logarithmic y axis."),
        "title": Meaning("Above the picture.", "TEXT"),
        "xlabel": Meaning("In place of the column's name.", "TEXT"),
        "ylabel": Meaning("In place of the column's name.", "TEXT"),
        "size": Meaning("In inches.", "WxH"),
        "dpi": Meaning("Pixels for each inch [default: 150].", "N"),
        "format": Meaning(
            "The picture's format [default: from the extension].", choices=("png", "svg", "pdf", "gif", "text")
        ),
        "colour": Meaning("Colour a picture in text, for a terminal."),
    },
    "read_table": {
        "table": Meaning("A file, a folder or a glob.", "TABLE"),
    },
}


def meaning_of(function: str | None, parameter: str) -> Meaning | None:
    """The function's own meaning for the parameter, or else the shared one."""
    return OWN.get(function or "", {}).get(parameter) or SHARED.get(parameter)
