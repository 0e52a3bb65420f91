"""Z3 proofs about the product's own tables of trees."""
