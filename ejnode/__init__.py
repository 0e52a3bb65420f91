"""One node of an Eisenstein-Jacobi network."""
