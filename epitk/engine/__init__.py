"""From a model to machine code, and the threads, shards and clusters that run it."""
