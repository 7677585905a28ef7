"""A fitted survey: its predictions, errors, blunders and offsets."""
