"""A monthly vector autoregression in real time, in the manner of Baumeister and Kilian (2012)."""
