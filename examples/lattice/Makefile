include ../common.mk

GRID = --grid $(call size,100x100,20x20) --death-after 8
RUNS = $(call size,100,5)

all: out/lockdowns.png out/sweep.png out/grid.png out/spread.gif out/likelihood.png out/fit.csv \
	out/posterior-metropolis.csv out/posterior-mala.csv out/proposals.png

out/lockdowns.png:
	epi-sweep --scenario none --scenario 'mild: contact*=0.6@30..120' \
		--scenario 'staged: contact*=0.3@30..70, contact*=0.6@70..120' | \
		epi-ca - $(GRID) --first centre --until 400 --runs $(RUNS) --seed 1 | \
		epi-plot fan --columns I --shade 'restrictions=30..120' -o $@

out/sweep.png:
	epi-sweep lambda=0.2..0.8:0.1 mu=0.05..0.3:0.05 | epi-ca - $(GRID) --runs $(RUNS) --emit outcomes --seed 1 | \
		epi-summary | epi-plot --columns end_time,peak_I,final_R,final_D -o $@

out/grid.png:
	epi-ca $(GRID) --first centre --emit states --at 20,50,80,110,140,170 --seed 1 | epi-plot -o $@

out/spread.gif:
	epi-ca $(GRID) --first centre --emit states --until $(call size,240,20) --every 4 --seed 1 | epi-plot -o $@

out/history.csv:
	epi-ca $(GRID) --first centre --until 100 --emit history --seed 1 -o $@

out/fit.csv: out/history.csv
	epi-fit ca $< --seed 1 -o $@

out/likelihood.png: out/history.csv
	epi-sweep lambda=0.45..0.55/41 mu=0.09..0.11/41 | epi-fit ca $< --candidates - | epi-plot -o $@

out/posterior-%.csv: out/history.csv
	epi-mcmc ca $< --sampler $* --init lambda=10 --init mu=10 --seed 1 | epi-summary -o $@

out/proposals.png: out/history.csv
	epi-mcmc ca $< --sampler metropolis --proposals --chains 1 --draws 4000 --seed 1 | epi-plot -o $@
