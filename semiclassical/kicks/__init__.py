"""The paper's recipe for an atom (eq:HAL), whose absorptions and emissions are kicks exp(iη(a + a†))."""
