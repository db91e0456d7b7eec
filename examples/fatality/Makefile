include ../common.mk

PLACES = $(call size,AT BE CH DE ES IT,DE ES)
SHARED = ifr,days_to_death,scatter,typical_R_after,spread

all: out/summary.csv out/found.png out/fit.png

out/data.csv: survey.csv
	epi-fetch jhu $(PLACES:%=--location %) | \
		epi-clean --period isoweek --start 2020-03-02 --until 2020-05-17 --join $< -o $@

out/draws.csv: first-wave.toml out/data.csv
	epi-mcmc $^ --start 2020-02-16 --share $(SHARED) \
		--draws $(call size,1000,20) --warmup $(call size,1000,20) --seed 1 -o $@

out/summary.csv: out/draws.csv
	epi-summary $< -o $@

out/found.png: out/draws.csv
	epi-plot forest $< --columns found,R_after -o $@

out/fit.png: out/draws.csv
	epi-solve first-wave.toml $< --until +0 --every 7 --emit observations --columns new_deaths --seed 1 | \
		epi-plot --data out/data.csv --title 'Deaths a week in spring 2020' -o $@
