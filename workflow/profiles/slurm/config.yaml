# Snakemake submits each job to Slurm. Its memory and time come from the study, and grow with each retry.
executor: slurm
jobs: 100
retries: 5  # A run that meets the walltime goes on from its checkpoint.
keep-going: true
latency-wait: 60  # A shared file system can be slow to show a new file.
