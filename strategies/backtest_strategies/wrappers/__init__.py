"""Forecasters that run the models of other libraries, which are imported only when a study names them."""
