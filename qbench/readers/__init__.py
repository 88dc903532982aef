"""What users hand over, as a System or a Model: QuTiP's operators, model files, and laboratory quantities."""
