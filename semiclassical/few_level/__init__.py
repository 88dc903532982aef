"""The paper's recipe (App. A and B) for any few-level system, with V in place of λσz/2 and ρ in place of S."""
