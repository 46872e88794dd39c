"""`minimize`: the core, fed by a pool of workers."""
