include ../common.mk

DATA = $(or $(EPITK_MIRROR),.)/measles
# The run begins one week before the first row.
FIT = epi-fit london.toml out/cases.csv --inputs $(DATA)/london-covariates.csv --start 1949.9945242984256 \
	--method binomial --dt 1/365.25 --seed 1 $(if $(QUICK),--particles 200 --replicates 2)
ESTIMATED = R0,amplitude,alpha,iota,sigmaSE,sigma,gamma,cohort,rho,psi,S_0,E_0,I_0
PERTURBED = R0=45 amplitude=0.4 alpha=0.99 iota=4 sigmaSE=0.06 sigma=35 gamma=40 cohort=0.4 rho=0.55 psi=0.15 \
	S_0=0.035 E_0=7e-5 I_0=4e-5

all: out/likelihood.csv out/states.png out/rows.png

out/cases.csv: $(DATA)/london.csv
	head -n $(call size,731,105) $< > $@

out/likelihood.csv: london.toml out/cases.csv
	$(FIT) -o $@

out/states.png: london.toml out/cases.csv
	$(FIT) --emit states | epi-plot --columns cases,S --data out/cases.csv --title 'Measles in London' -o $@

out/rows.png: london.toml out/cases.csv
	$(FIT) --emit rows | epi-plot -o $@

# Not part of `all`, for it takes minutes.
out/fit.csv: london.toml out/cases.csv
	$(FIT) --estimate $(ESTIMATED) $(addprefix --init ,$(PERTURBED)) --no-intervals -o $@
