"""How well each rule would have done, on held-out items."""
