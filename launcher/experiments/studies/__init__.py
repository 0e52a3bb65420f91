"""Many runs of one scenario, boiled down to tables and charts; and experiments from Python."""
