rule report:
    """The tables, the figures and the page. They are not outputs, which Snakemake would delete before it began."""
    input:
        study.outputs(),
    output:
        study.folder.output("report", study.key),
    log:
        study.folder.log("report"),
    threads: 8
    run:
        study.report(threads)
