"""One record for each item, folded from the log. All that is said of an item is read here."""
