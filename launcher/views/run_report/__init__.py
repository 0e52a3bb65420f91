"""report.html: one self-contained page, made from a result folder and nothing else."""
