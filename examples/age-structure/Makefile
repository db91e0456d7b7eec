include ../common.mk

MODEL = seir-age.toml elsewhere.csv
SCHOOLS = school=0@40..130
VACCINE = nu[senior]=0.03@20.., nu[adult]=0.004@20..

all: out/scenarios.png out/outcomes.csv out/r0.csv

out/scenarios.csv:
	epi-sweep --scenario none --scenario 'schools closed: $(SCHOOLS)' --scenario 'vaccination: $(VACCINE)' \
		--scenario 'both: $(SCHOOLS), $(VACCINE)' -o $@

out/scenarios.png: out/scenarios.csv $(MODEL)
	epi-solve seir-age.toml $< --until 300 | epi-plot --columns I,severe -o $@

out/outcomes.csv: out/scenarios.csv $(MODEL)
	epi-solve seir-age.toml $< --until 600 --emit outcomes --columns peak_I,final_severe -o $@

out/r0.csv: out/scenarios.csv $(MODEL)
	epi-r0 model seir-age.toml $< --at 50 -o $@
