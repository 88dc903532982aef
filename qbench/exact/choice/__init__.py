"""Each solver as an object that says what it takes and what that would cost, and the choice among them."""
