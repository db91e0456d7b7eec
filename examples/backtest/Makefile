include ../common.mk

PLACES = $(call size,DE FR IT GB PL US CA BR JP IN,DE JP)
# Saturdays, which end the weeks.
DATES = $(call size,2020-09-05 2020-09-19 2020-10-03 2020-10-17 2020-10-31 2020-11-14 2020-11-28 2020-12-12 \
	2020-12-26 2021-01-09 2021-01-23 2021-02-06 2021-02-20 2021-03-06,2020-10-03 2021-01-23)
MODEL = forecast

all: out/scores.csv out/scores.png out/forecasts.png

out/counts.csv:
	epi-fetch jhu $(PLACES:%=--location %) -o $@

out/weeks.csv: out/counts.csv
	epi-clean $< --period mmwr -q -o $@

# --until cuts the later rows off before anything is repaired, so no revision leaks back.
out/draws-%.parquet: out/counts.csv
	epi-clean $< --period mmwr --until $* -q \
		--start $$(python3 -c "import datetime as d; print(d.date.fromisoformat('$*') - d.timedelta(weeks=10))") | \
		epi-mcmc $(MODEL) --seed 1 -q -o $@

out/forecast-%.csv: out/draws-%.parquet
	epi-solve $(MODEL) $< --until +21 --every 7 --emit observations --columns new_confirmed --seed 1 | \
		epi-summary --hubverse -o $@

out/scores.csv: $(DATES:%=out/forecast-%.csv) out/weeks.csv
	epi-score 'out/forecast-*.csv' out/weeks.csv --pool location -o $@
	epi-score 'out/forecast-*.csv' out/weeks.csv --pool location,horizon -o out/overall.csv

out/scores.png: out/scores.csv
	epi-plot $< --columns relative_wis,coverage_95 -o $@

out/forecasts.png: out/scores.csv
	epi-clean out/weeks.csv --start 2020-08-01 --until 2021-04-03 -q | \
		epi-plot 'out/forecast-*.csv' --data - --log-y --ylabel 'cases a week' -o $@
