"""From files as people have them to tables of dates and numbers. `pipeline.py` lists the steps."""
