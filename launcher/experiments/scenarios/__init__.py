"""A file in, and a checked plan out."""
