"""From a market and forecasters to the forecast table."""
