"""The mode in which images flash past, and EEG alone ranks them."""
