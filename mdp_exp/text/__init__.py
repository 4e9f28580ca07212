"""Results in words. A page is made from the document that `to_dict` gives, so the two cannot disagree."""
