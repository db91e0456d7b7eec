include ../common.mk

MODEL = sir --set N=763 --set I0=1 --start 1978-01-21 --observe 'in_bed ~ negbin(I, 1/d)' \
	--prior 'beta ~ normal(2, 1)' --prior 'gamma ~ normal(0.4, 0.5)' --prior 'd ~ exponential(5)'

all: out/estimates.csv out/fit.png out/trace.png out/pairs.png

demo: out/draws.csv out/fit.png
	epi-r0 model sir $< | epi-summary --columns beta,gamma,d,R0,final_size --quantiles 0.025,0.975
	@echo "The picture of the fit is $(abspath out/fit.png)"

out/flu.csv:
	epi-fetch boarding-school-flu -o $@

out/draws.csv: out/flu.csv
	epi-mcmc $(MODEL) $< --seed 1 -o $@

out/estimates.csv: out/draws.csv
	epi-r0 model sir $< | epi-summary -o $@

out/fit.png: out/draws.csv out/flu.csv
	epi-solve sir $< --until 15 --emit observations --seed 1 | \
		epi-plot --data out/flu.csv --title 'Influenza in a boarding school, 1978' --ylabel 'boys in bed' -o $@

out/trace.png out/pairs.png: out/%.png: out/draws.csv
	epi-plot $* $< -o $@
