include ../common.mk

FLU = sir --set N=1000 --set I0=5 --set beta=1.407 --set gamma=0.6 --until 22
SEIRD = seird --set beta=1.407 --set sigma=0.2 --set gamma=0.6 --set mu=0.4

all: out/methods.png out/day-8.csv out/discrete.png out/seird.png out/seird-r0.csv out/diagram.png

# Euler's method with a step of one day is the classic model in discrete time.
out/discrete.png:
	epi-solve $(FLU) --method euler --dt 1 | epi-plot --title 'SIR in discrete time' -o $@

out/series-%.csv:
	epi-sweep --scenario $* | epi-solve $(FLU) - --method $* $(if $(filter dopri,$*),,--dt 1) -o $@

SERIES = $(patsubst %,out/series-%.csv,euler heun rk4 dopri)

out/methods.png: $(SERIES)
	epi-plot $^ --columns I --title 'Steps of one day against the adaptive solution (dopri)' -o $@

out/day-8.csv: $(SERIES)
	epi-summary $^ --columns I --quantiles 0.5 | awk -F, 'NR == 1 || $$2 == 8' | cut -d, -f1-4 > $@

out/seird.png:
	epi-solve $(SEIRD) --until 200 | epi-plot -o $@

out/seird-r0.csv:
	epi-r0 model $(SEIRD) -o $@

out/diagram.png:
	epi-plot diagram seird -o $@
