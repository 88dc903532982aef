"""What a QuTiP script hands over, read as terms that no longer depend on its cutoff."""
