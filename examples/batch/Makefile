include ../common.mk

SHARDS = 1 2 3 4
RUNS = $(call size,20000,200)

all: out/summary.csv out/outcomes.png

out/scenarios.csv:
	epi-sweep --scenario none --scenario 'early: beta*=0.4@40..120' --scenario 'late: beta*=0.4@80..160' -o $@

# make -j supplies the parallelism, so each shard takes one thread.
out/shard-%.parquet: out/scenarios.csv
	epi-gillespie seir $< --set N=10000 --set I0=10 --runs $(RUNS) --emit outcomes --seed 1 \
		--shard $*/$(words $(SHARDS)) --jobs 1 -o $@

out/summary.csv: $(SHARDS:%=out/shard-%.parquet)
	epi-summary $^ --columns peak_I,final_R --probability 'over_capacity: peak_I > 1500' -o $@

out/outcomes.png: $(SHARDS:%=out/shard-%.parquet)
	epi-plot $^ --columns peak_I,final_R -o $@
