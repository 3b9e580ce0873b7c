# Snakemake applies this by itself, beside any --profile.
force-use-threads: true  # Local jobs share one process, and so one Dask cluster.
nolock: true  # Each store has a lock of its own, which a killed process releases.
rerun-incomplete: true
rerun-triggers: [mtime]  # An output's name is a hash of all that it depends on.
drop-metadata: true
scheduler: greedy
quiet: [rules, host, progress]
