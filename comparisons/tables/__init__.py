"""One module for each question: its answers by several methods, as rows."""
