"""Worker processes and clusters, and handing work to them."""
