include ../common.mk

all: out/comparison.csv out/r0.png

out/counts.csv:
	epi-fetch jhu --location Vietnam | \
		epi-clean --window before=2020-03-25..2020-03-31 --window during=2020-04-08..2020-04-14 -o $@

out/draws.csv: out/counts.csv
	epi-mcmc sir-reported $< --seed 1 | epi-r0 model sir-reported - -o $@

out/comparison.csv: out/draws.csv
	epi-r0 compare $< -o $@

out/r0.png: out/draws.csv
	epi-plot density $< --columns R0 --title 'Vietnam, before and during distancing in 2020' -o $@
