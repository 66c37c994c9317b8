"""The Hamiltonian move, with the points integrated out."""
