"""Flight lines and ship tracks as observations: their filter and noise, their levelling, and collocation from them."""
