"""Many runs of one scenario, and the tables of them all."""
