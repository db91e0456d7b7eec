include ../common.mk

RUNS = $(call size,2000,100)

all: out/summary.csv out/search.png out/runs.png out/day-100.png

out/counts.csv:
	epi-fetch jhu-us --location 'Santa Barbara' | epi-clean --negative keep --start 2020-03-15 --until 2020-05-13 -o $@

out/search.csv: out/counts.csv county.toml
	epi-sweep beta0=2e-7..1e-6:2e-9 | epi-fit county.toml $< --match confirmed=cases --candidates - -o $@

out/search.png: out/search.csv
	epi-plot $< --log-y -o $@

out/best.csv: out/counts.csv county.toml
	epi-fit county.toml $< --match confirmed=cases --estimate beta0 --seed 1 -o $@

out/runs.png: out/best.csv
	epi-gillespie county.toml $< --runs $(RUNS) --until 100 --columns cases --seed 1 | \
		epi-plot --data out/counts.csv --ylabel 'confirmed cases' -o $@

out/day-100.csv: out/best.csv
	epi-gillespie county.toml $< --runs $(RUNS) --until 100 --emit outcomes --columns final_cases --seed 1 -o $@

out/summary.csv: out/day-100.csv
	epi-summary $< --columns final_cases -o $@

out/day-100.png: out/day-100.csv
	epi-plot histogram $< --columns final_cases --xlabel 'cases by day 100' -o $@
