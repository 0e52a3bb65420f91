"""A study's charts and its report.html, made from its folder and nothing else."""
