"""The dual side: a Lagrangian lower bound, and proofs by branch and price."""
