"""From the forecast table to combinations, intervals, metrics and tests."""
