"""Runs one study: `snakemake --cores all [--configfile STUDY] [--config results=DIR]`."""

from twinbench.workflow import Workflow

study = Workflow(workflow, config)


localrules:
    all,
    report,


wildcard_constraints:
    job="[0-9a-f]+",


onstart:
    study.begin()


rule all:
    """Prints the ranking, and fails if a run has."""
    input:
        study.folder.output("report", study.key),
    log:
        study.folder.log("all"),
    retries: 0
    run:
        study.conclude()


include: "workflow/rules/runs.smk"
include: "workflow/rules/report.smk"
